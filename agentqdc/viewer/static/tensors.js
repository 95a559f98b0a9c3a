// States in the Pauli basis. A state is { wires, values } with an axis per wire, the first slowest.
// A qubit's axis holds the expectations of I, X, Y and Z; a bit's, the probabilities of 0 and 1.

const isBit = (wire) => wire % 2 === 1;
const axisLength = (wire) => (isBit(wire) ? 2 : 4);
const entries = (wires) => wires.reduce((product, wire) => product * axisLength(wire), 1);
const without = (wires, others) => wires.filter((wire) => !others.includes(wire));
const NOTHING = { wires: [], values: Float64Array.of(1) };

/** Where in a state's values each combination of these wires' indices lies. */
function offsets(state, wires) {
  let found = Int32Array.of(0);
  for (const wire of wires) {
    const [length, stride] = [axisLength(wire), entries(state.wires.slice(state.wires.indexOf(wire) + 1))];
    const longer = new Int32Array(found.length * length);
    for (let old = 0, place = 0; old < found.length; old++) {
      for (let index = 0; index < length; index++) longer[place++] = found[old] + index * stride;
    }
    found = longer;
  }
  return found;
}

function product(first, second) {
  if (first === NOTHING) return second;
  const values = new Float64Array(first.values.length * second.values.length);
  let place = 0;
  for (const left of first.values) for (const right of second.values) values[place++] = left * right;
  return { wires: [...first.wires, ...second.wires], values };
}

/** Apply a channel, whose values form a matrix from the wires `ins` to the wires `outs`. */
function applied(state, channel, ins, outs) {
  const rest = without(state.wires, ins);
  const [columns, others, old] = [offsets(state, ins), offsets(state, rest), state.values];
  const values = new Float64Array(entries(outs) * others.length);
  channel.forEach((weight, place) => {
    if (!weight) return;
    const [to, from] = [Math.floor(place / columns.length) * others.length, columns[place % columns.length]];
    for (let other = 0; other < others.length; other++) values[to + other] += weight * old[from + others[other]];
  });
  return { wires: [...outs, ...rest], values };
}

/** The state of some of the wires, in the order given. */
function marginal(state, wires) {
  const summed = offsets(state, without(state.wires, wires).filter(isBit));
  const kept = offsets(state, wires);
  const values = new Float64Array(kept.length);
  for (const base of summed) for (let place = 0; place < kept.length; place++) values[place] += state.values[base + kept[place]];
  return { wires, values };
}

/** The same with trace 1, or null if it has no weight. */
function normalised(state) {
  const trace = marginal(state, []).values[0];
  return trace > 1e-14 ? { wires: state.wires, values: state.values.map((value) => value / trace) } : null;
}

/** exp(generator * seconds) of a 4 x 4 generator, by scaling and squaring. */
function exponential(generator, seconds) {
  const times = (a, b) => a.map((_, k) => range(4).reduce((sum, j) => sum + a[(k & 12) + j] * b[4 * j + (k & 3)], 0));
  const halvings = Math.max(0, Math.ceil(Math.log2(Math.max(...generator.map(Math.abs)) * seconds)) + 6);
  const small = generator.map((rate) => (rate * seconds) / 2 ** halvings);
  let term = range(16).map((k) => Number(k % 5 === 0));
  let sum = term;
  for (let order = 1; order < 9; order++) {
    term = times(term, small).map((value) => value / order);
    sum = sum.map((value, k) => value + term[k]);
  }
  for (let doubling = 0; doubling < halvings; doubling++) sum = times(sum, sum);
  return sum;
}

/** The density matrix of a state of qubits, row by row. */
function densityMatrix(state) {
  const [count, size] = [state.wires.length, state.values.length];
  const [re, im] = [state.values.map((value) => value / 2 ** count), new Float64Array(size)];
  for (let stride = 1; stride < size; stride *= 4) {
    for (let block = 0; block < size; block += 4 * stride) {
      for (let i = block; i < block + stride; i++) {
        // The places of I, X, Y and Z take the entries 00, 01, 10 and 11.
        const [x, y, z] = [i + stride, i + 2 * stride, i + 3 * stride];
        const [ir, ii, xr, xi, yr, yi, zr, zi] = [re[i], im[i], re[x], im[x], re[y], im[y], re[z], im[z]];
        re[i] = ir + zr; im[i] = ii + zi; re[z] = ir - zr; im[z] = ii - zi;
        re[x] = xr + yi; im[x] = xi - yr; re[y] = xr - yi; im[y] = xi + yr;
      }
    }
  }
  const matrix = { side: 2 ** count, re: new Float64Array(size), im: new Float64Array(size) };
  for (let place = 0; place < size; place++) {
    let [row, column] = [0, 0];
    for (let bit = 0; bit < count; bit++) {
      row |= ((place >> (2 * bit + 1)) & 1) << bit;
      column |= ((place >> (2 * bit)) & 1) << bit;
    }
    matrix.re[row * matrix.side + column] = re[place];
    matrix.im[row * matrix.side + column] = im[place];
  }
  return matrix;
}
