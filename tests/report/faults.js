// What is wrong with the layout of the open page, or of a frame's, as a list of sentences.
(frame) => {
  const document = frame ?? window.document;
  const faults = [], boxes = [], width = document.documentElement.clientWidth;
  if (document.documentElement.scrollWidth > width) faults.push("The page is wider than its window");
  for (const table of document.querySelectorAll(".fit")) {
    const hint = table.parentElement.querySelector(".if-cut");
    if (table.scrollWidth > table.clientWidth + 1 && !hint?.checkVisibility())
      faults.push(`A table is cut with no sign, in ${table.closest("section").id}`);
  }

  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  const range = document.createRange();
  for (let node; (node = walker.nextNode()); ) {
    const text = node.data.trim(), element = node.parentElement;
    if (!text || !element.checkVisibility()) continue;
    const style = getComputedStyle(element), scale = element.getScreenCTM?.().a ?? 1;
    if (style.display === "none") continue;
    if (parseFloat(style.fontSize) * scale < 11) faults.push(`Under 11 px: ${text}`);
    range.selectNodeContents(node);
    const cell = element.closest("td, th")?.getBoundingClientRect();
    for (const box of range.getClientRects()) {
      if (box.width < 1) continue;
      boxes.push({ node, text, box });
      if (box.left < 0 || (box.right > width && !element.closest(".long")))
        faults.push(`Off the page: ${text}`);
      if (cell && box.right > cell.right + 1) faults.push(`Out of its cell: ${text}`);
    }
    for (const number of node.data.matchAll(/(?<=^|[\s(])-?\d[\d.,]*\d(e[-+]\d+)?/g)) {
      range.setStart(node, number.index);
      range.setEnd(node, number.index + number[0].length);
      const lines = new Set([...range.getClientRects()].filter(b => b.width).map(b => b.top));
      if (lines.size > 1) faults.push(`A number breaks across lines: ${number[0]}`);
    }
  }

  const shared = (a, b, from, to) => Math.min(a[to], b[to]) - Math.max(a[from], b[from]);
  boxes.forEach((one, place) => {
    for (const other of boxes.slice(0, place))
      if (
        one.node !== other.node &&
        shared(one.box, other.box, "top", "bottom") > 1 &&
        shared(one.box, other.box, "left", "right") > 1
      )
        faults.push(`Overlapping: ${one.text} and ${other.text}`);
  });
  for (const mark of document.querySelectorAll("circle, .bound"))
    for (const { text, box } of boxes) {
      const other = mark.getBoundingClientRect();
      if (shared(box, other, "top", "bottom") > 1 && shared(box, other, "left", "right") >= 0)
        faults.push(`A mark touches: ${text}`);
    }
  return faults;
}
