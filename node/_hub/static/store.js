// All that the page knows. Whoever changes it calls `changed`.

export const [ANYONE, GUEST, SIGNED_IN, IN_CHARGE] = [0, 1, 2, 3];

export const store = {
  link: "connecting", // or "up", "lost", "out" (no session)
  state: null, // the node's latest word; see phone_state.py
  notices: [],
  local: {}, // the present screen's own; emptied on leaving it
  render() {},
};

// Not an animation frame: a page in the background gets none, and must still ring.
let due = false;
export function changed() {
  if (due) return;
  due = true;
  queueMicrotask(() => {
    due = false;
    store.render();
  });
}

// Only what the browser refused to save, as some do in private mode.
const unsaved = new Map();

export function load(name, otherwise) {
  if (unsaved.has(name)) return unsaved.get(name);
  try {
    return JSON.parse(localStorage.getItem(name)) ?? otherwise;
  } catch {
    return otherwise;
  }
}

export function save(name, value) {
  try {
    localStorage.setItem(name, JSON.stringify(value));
    unsaved.delete(name);
  } catch {
    unsaved.set(name, value);
  }
}

export function notify(title, detail) {
  store.notices = [...store.notices.slice(-4), { title, detail }];
  changed();
}
