// What a reader cannot see whole, as sentences. It measures the page, and knows nothing of page.js.
() => {
  const found = [];
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const box = (node) => node.getBoundingClientRect();
  const within = (a, b) => a.left > b.left - 1 && a.right < b.right + 1 && a.top > b.top - 1 && a.bottom < b.bottom + 1;
  const overlap = (a, b) =>
    Math.min(a.right, b.right) - Math.max(a.left, b.left) > 2 && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3;

  const page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) found.push("the page is wider than the window");
  for (const table of all("table")) {
    if (box(table).right > box(table.closest("section")).right + 1) found.push(`hidden columns: ${table.rows[0].textContent}`);
  }
  for (const cell of all("th")) {
    for (const text of [...cell.childNodes].filter((node) => node.data)) {
      for (const word of text.data.matchAll(/\w+/g)) {
        const range = new Range();
        range.setStart(text, word.index);
        range.setEnd(text, word.index + word[0].length);
        if (range.getClientRects().length > 1) found.push(`broken word: ${word[0]}`);
      }
    }
  }
  for (const figure of all(".figure")) {
    const frame = box(figure.querySelector(".main-svg"));
    if (!within(frame, box(figure))) found.push("a figure is larger than its place");
    const texts = all(".main-svg text", figure).filter((text) => text.textContent && box(text).width);
    for (const text of texts.filter((text) => !within(box(text), frame))) found.push(`cut: ${text.textContent}`);
    const labels = [...texts.filter((text) => !text.closest(".xtick")), ...all(".modebar-group", figure)];
    labels.forEach((one, k) => {
      for (const other of labels.slice(k + 1).filter((other) => overlap(box(one), box(other)))) {
        found.push(`covered: ${one.textContent} by ${other.textContent || "the toolbar"}`);
      }
    });
    const plots = all(".nsewdrag", figure).map(box);
    if (plots.some((plot) => plot.width < 120)) found.push("a plot is squeezed");
    for (const text of all(".annotation-text, .legendtext", figure)) {
      const limit = /^(Floor|Ceiling|Limit|Cap)/.test(text.textContent) || text.matches(".legendtext");
      if (limit && plots.some((plot) => overlap(box(text), plot))) found.push(`on the data: ${text.textContent}`);
    }
  }
  return found;
}
