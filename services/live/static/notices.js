// What is wrong with the installation itself: a broken sheet, a full disk, frames that were refused.

import { byId, element, setText } from "./dom.js";
import { count, moment } from "./words.js";

function when(notice) {
  if (notice.count === null) return `Since ${moment(notice.time_s)}`;
  return `${notice.count > 1 ? `${count(notice.count)} times, last at` : "At"} ${moment(notice.time_s)}`;
}

// Items are kept, so that a text can be selected and copied while its count rises.
export function showNotices(notices) {
  const list = byId("notices");
  while (list.children.length > notices.length) list.lastChild.remove();
  notices.forEach((notice, place) => {
    const item = list.children[place] ?? list.appendChild(element("li", {}, element("span"), element("small")));
    item.dataset.tone = notice.count === null ? "silent" : "unknown";
    setText(item.firstChild, notice.text);
    setText(item.lastChild, when(notice));
  });
}
