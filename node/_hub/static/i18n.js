// The reader's language, chosen from the browser's list. To add one, add its file to `phrases/` and to this table.

import de from "./phrases/de.js";
import en from "./phrases/en.js";
import fr from "./phrases/fr.js";

const LANGUAGES = new Map(Object.entries({ en, fr, de }));

const locale = navigator.languages.find((tag) => LANGUAGES.has(tag.slice(0, 2).toLowerCase())) ?? "en";
export const language = locale.slice(0, 2).toLowerCase();

const phrases = LANGUAGES.get(language);
const plurals = new Intl.PluralRules(language);
const timeOfDay = new Intl.DateTimeFormat(locale, { timeStyle: "short" });

export function t(key, values = {}) {
  const phrase = phrases[key];
  const text = typeof phrase === "string" ? phrase : (phrase[plurals.select(values.count)] ?? phrase.other);
  return text.replace(/{(\w+)}/g, (_, name) => values[name]);
}

/** For open-ended codes, such as an alert's type: one with no phrase is shown as it came. */
export const named = (group, code) => (phrases[`${group}.${code}`] ? t(`${group}.${code}`) : code);

export const clock = (time) => timeOfDay.format(new Date(time));
