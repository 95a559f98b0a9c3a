// What can be said of a state: its fidelity with a ket, the nearest ket, and which of its qubits are entangled.

const TOLERANCE = 1e-7;

function ketOf(name, count, amplitudes) {
  const ket = { name, re: new Float64Array(2 ** count), im: new Float64Array(2 ** count) };
  for (const [place, re, im = 0] of amplitudes) {
    [ket.re[place], ket.im[place]] = [re, im].map((part) => part / Math.sqrt(amplitudes.length));
  }
  return ket;
}

const basisKet = (count, place) => ketOf(`|${place.toString(2).padStart(count, "0")}⟩`, count, [[place, 1]]);

function namedKets(count) {
  const last = 2 ** count - 1;
  const pair = (name, first, second, re, im) => ketOf(name, count, [[first, 1], [second, re, im]]);
  const special = [
    () => [pair("|+⟩", 0, 1, 1), pair("|−⟩", 0, 1, -1), pair("|+i⟩", 0, 1, 0, 1), pair("|−i⟩", 0, 1, 0, -1)],
    () => [pair("|Φ+⟩", 0, 3, 1), pair("|Φ−⟩", 0, 3, -1), pair("|Ψ+⟩", 1, 2, 1), pair("|Ψ−⟩", 1, 2, -1)],
    () => [pair("|GHZ+⟩", 0, last, 1), pair("|GHZ−⟩", 0, last, -1)],
  ][Math.min(count, 3) - 1]();
  return [...special, ...range(last + 1).map((place) => basisKet(count, place))];
}

function timesKet(matrix, ket) {
  const { side } = matrix;
  const result = { re: new Float64Array(side), im: new Float64Array(side) };
  for (let row = 0, place = 0; row < side; row++) {
    for (let column = 0; column < side; column++, place++) {
      result.re[row] += matrix.re[place] * ket.re[column] - matrix.im[place] * ket.im[column];
      result.im[row] += matrix.re[place] * ket.im[column] + matrix.im[place] * ket.re[column];
    }
  }
  return result;
}

const realOverlap = (a, b) => a.re.reduce((sum, re, place) => sum + re * b.re[place] + a.im[place] * b.im[place], 0);

/** The squared form. */
const fidelity = (matrix, ket) => clamp(realOverlap(ket, timesKet(matrix, ket)), 0, 1);

/** The likeliest pure state in a mixture: a named one if that is as good, or else one from power iteration. */
function nearestKet(matrix) {
  const named = namedKets(Math.log2(matrix.side)).reduce((best, each) =>
    fidelity(matrix, each) > fidelity(matrix, best) + TOLERANCE ? each : best);
  let ket = { re: named.re.map((re, k) => re + 0.1 * Math.sin(k + 1)), im: named.im.map((im, k) => im + 0.1 * Math.cos(k)) };
  for (let round = 0; round < 300; round++) {
    const next = timesKet(matrix, ket);
    const norm = Math.sqrt(realOverlap(next, next));
    ket = { name: "", re: next.re.map((re) => re / norm), im: next.im.map((im) => im / norm) };
  }
  return fidelity(matrix, ket) > fidelity(matrix, named) + 1e-3 ? ket : named;
}

/** Peres's test: the partial transpose on one qubit is not positive, so that Cholesky's factorisation fails. */
function isEntangled(matrix, mask) {
  const { side } = matrix;
  const [re, im] = [new Float64Array(side * side), new Float64Array(side * side)];
  for (let row = 0; row < side; row++) {
    for (let column = 0; column <= row; column++) {
      const swapped = (row ^ column) & mask;
      const [from, a, b] = [(row ^ swapped) * side + (column ^ swapped), row * side, column * side];
      let [x, y] = [matrix.re[from], matrix.im[from]];
      for (let k = 0; k < column; k++) {
        x -= re[a + k] * re[b + k] + im[a + k] * im[b + k];
        y -= im[a + k] * re[b + k] - re[a + k] * im[b + k];
      }
      if (column < row) [re[a + column], im[a + column]] = [x / re[b + column], y / re[b + column]];
      else if (x + TOLERANCE > 0) re[a + row] = Math.sqrt(x + TOLERANCE);
      else return true;
    }
  }
  return false;
}

function areIndependent(state, first, second) {
  const apart = product(marginal(state, first), marginal(state, second)).values;
  return marginal(state, [...first, ...second]).values.every((value, place) => Math.abs(value - apart[place]) < TOLERANCE);
}

/** The sets of a state's qubits that are entangled. A qubit that is only classically correlated is in none. */
function entangledSets(state) {
  const matrix = densityMatrix(state);
  const entangled = state.wires.filter((_, place) => isEntangled(matrix, matrix.side >> (place + 1)));
  let sets = [];
  for (const wire of entangled) {
    const related = sets.filter((set) => set.some((other) => !areIndependent(state, [wire], [other])));
    sets = [...without(sets, related), [...related.flat(), wire]];
  }
  // Correlations among three or more qubits need not show in any two.
  const separate = sets.filter((set) => areIndependent(state, set, without(entangled, set)));
  return [...separate, without(sets, separate).flat()].filter((set) => set.length > 1);
}
