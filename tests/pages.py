"""Driving the viewer's page in a browser."""

GO = """async (step) => {
  const scrub = document.querySelector("#scrub");
  scrub.value = step;
  scrub.dispatchEvent(new Event("input"));
  while (document.querySelector('[aria-busy="true"]')) await new Promise((resume) => setTimeout(resume));
}"""
OVERLAPS = """() => {
  const found = [];
  for (const drawing of document.querySelectorAll("svg")) {
    const frame = drawing.getBoundingClientRect();
    for (const selector of ["text", ".node"]) {
      // A line of text has some air above and below its letters.
      const boxes = [...drawing.querySelectorAll(selector)]
        .map((each) => [each.textContent, each.getBoundingClientRect()])
        .filter(([, box]) => box.width)
        .map(([words, box]) => [words, box.left + 1, box.right - 1, box.top + 2, box.bottom - 2]);
      boxes.forEach(([words, left, right, top, bottom], place) => {
        const isCut = left < frame.left || right > frame.right || top < frame.top || bottom > frame.bottom;
        if (isCut) found.push(`${words} is cut`);
        for (const [other, l, r, t, b] of boxes.slice(0, place)) {
          if (left < r && l < right && top < b && t < bottom) found.push(`${words} covers ${other}`);
        }
      });
    }
  }
  for (const each of document.querySelectorAll("#sentence, h2")) {
    const isCut = each.scrollWidth > each.clientWidth + 1 || each.scrollHeight > each.clientHeight + 2;
    if (isCut) found.push(`${each.textContent} is cut`);
  }
  const { scrollWidth, scrollHeight } = document.documentElement;
  if (scrollWidth > innerWidth || (innerWidth > 860 && scrollHeight > innerHeight)) found.push("the page scrolls");
  return found.map((each) => `step ${viewer.step}: ${each}`);
}"""


def visit(page, url):
    page.homes.append(url)
    page.goto(url)


def settle(page):
    page.wait_for_selector('body:not([aria-busy="true"]) #qubits[aria-busy="false"]')


def go(page, step):
    page.evaluate(GO, step)
