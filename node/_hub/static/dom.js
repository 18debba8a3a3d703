// Views describe elements with `h`, and `patch` makes the page match. Strings only ever become text nodes.
// Elements are kept between renders, so that news never takes away the focus or what is being typed.

const SVG = "http://www.w3.org/2000/svg";

/** `h("p.note", {id: "x"}, "text")`. An element whose `key` changes is replaced and not reused. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const props = rest[0]?.constructor === Object && !rest[0].tag ? rest.shift() : {};
  return { tag, props: { ...props, class: classes.join(" ") || null }, children: rest.flat(Infinity) };
}

export function patch(parent, children) {
  children.forEach((child, index) => {
    const old = parent.childNodes[index];
    const node = child?.tag ? element(parent, old, child) : text(old, child);
    if (!old) parent.append(node);
    else if (node !== old) old.replaceWith(node);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

function text(old, value) {
  // What a view leaves out still holds its place, so that its neighbours keep theirs.
  const data = value === false || value == null ? "" : String(value);
  if (old?.nodeType !== Node.TEXT_NODE) return document.createTextNode(data);
  if (old.data !== data) old.data = data;
  return old;
}

function element(parent, old, { tag, props, children }) {
  const same = old?.localName === tag && old.props.key === props.key;
  const node = same ? old : document.createElementNS(tag === "svg" ? SVG : parent.namespaceURI, tag);
  const before = node.props ?? {};
  for (const name of Object.keys({ ...before, ...props })) {
    const value = props[name];
    if (name === "key" || value === before[name]) continue;
    if (name.startsWith("on")) node[name] = value;
    else if (value === false || value == null) node.removeAttribute(name);
    else node.setAttribute(name, value === true ? "" : value);
  }
  node.props = props;
  patch(node, children);
  return node;
}

/** Tells a screen reader. */
export function announce(words) {
  const line = document.createElement("p");
  line.textContent = words;
  document.getElementById("spoken").append(line);
  setTimeout(() => line.remove(), 10_000);
}

/** A form whose fields go to `submit` as an object. */
export function form(submit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit(Object.fromEntries(new FormData(event.target)), event.target);
  };
  return h("form.stack", { onsubmit }, children);
}
