// A circuit's likeliest outcomes, with and without noise.

const LEAST_BAR_PITCH = 17;

function drawOutcomes({ bars, note }) {
  const drawing = find("#outcomes svg");
  const { width, height, visible } = room(drawing);
  if (!visible) return;
  if (!bars.length) return refill(drawing, wrapped(note, width - 10, 8, 12).map((words, row) => label(width / 2, 30 + 16 * row, words, "soft")));
  const likelihood = ([, noisy, noiseless]) => Math.max(noisy, noiseless);
  const fitting = Math.max(1, Math.floor((height - 32) / LEAST_BAR_PITCH));
  const kept = new Set([...bars].sort((a, b) => likelihood(b) - likelihood(a)).slice(0, fitting));
  const shown = bars.filter((bar) => kept.has(bar));
  const pitch = Math.min((height - 32) / shown.length, 36);
  const names = Math.min(widthOf("0".repeat(bars[0][0].length)), width / 2) + 6;
  const [longest, most] = [width - names - 40, Math.max(...shown.map(likelihood), 1e-9)];
  const rest = 1 - shown.reduce((sum, [, noisy]) => sum + noisy, 0);
  const remarks = [`Bit 0 is rightmost.${rest > 5e-4 ? ` All others: ${rest.toFixed(3)}.` : ""}`, note];
  refill(
    drawing,
    shown.map(([bits, noisy, noiseless], row) => {
      const [y, h] = [(row + 0.5) * pitch + 1, 0.4 * pitch];
      return svg(
        "g",
        { class: "outcome" },
        tip(`${bits}: ${noisy.toFixed(6)}, and ${noiseless.toFixed(6)} without noise`),
        label(names - 6, y, clipped(bits, names - 5), "right"),
        rect(names, y - h, (longest * noisy) / most, h, "solid observer"),
        rect(names, y + 0.8, (longest * noiseless) / most, h - 1.6, "hollow soft"),
        label(width - 1, y, noisy.toFixed(3), "right observer"),
      );
    }),
    remarks.map((words, row) => words && label(0, height - 22 + 14 * row, clipped(words, width, 11), "left soft", 11)),
  );
}
