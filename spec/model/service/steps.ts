import fc from 'fast-check';

/** Two plain exports, one with `order: 'serial'`, and two objects of one pattern. All are below a manager at `/m`. */
export const PATHS = ['/m/a', '/m/b', '/m/serial', '/m/items/x', '/m/items/y'];
export const isOfPattern = (path) => path.startsWith('/m/items/');

const weighted = (...choices) => fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const step = (kind, fields = {}) => fc.record({ kind: fc.constant(kind), ...fields });
const rarely = (value, usual) => weighted([7, fc.constant(usual)], [1, fc.constant(value)]);
const path = fc.constantFrom(...PATHS);

/** How long an async getter takes. `Infinity` never returns, and costs a second. */
const getterDelay = weighted([12, fc.constantFrom(0, 3, 20)], [1, fc.constant(Infinity)]);

/** What the service does by itself, or in a handler. */
const action = weighted(
  [3, step('add', { path, getterDelay })],
  [2, step('remove', { path })],
  [6, step('change', { path, property: fc.constantFrom('Plain', 'Subject', 'Async', 'Event'), getterDelay })],
  [3, step('signal', { path })],
);

const drain = fc.constantFrom(0, 10_000);

/** What a handler does: it waits, acts, may close the bus, and returns. A `delay` of -1 makes it synchronous. */
const handler = fc.record({
  delay: fc.constantFrom(-1, 0, 10, 40),
  actions: fc.array(action, { maxLength: 2 }),
  close: weighted([20, fc.constant(undefined)], [1, fc.record({ drain, isAwaited: fc.boolean() })]),
});

/** A program is a list of steps. Steps with no `pause` between them run in one tick. */
export const anyProgram = fc.array(
  weighted(
    [60, action],
    [25, step('pause', { delay: fc.constantFrom(0, 2, 15) })],
    [20, step('call', { path, handler, noReply: rarely(true, false), leaves: rarely(true, false) })],
    [1, step('callForLargeReplies', { path })],
    [6, step('getAll', { path, getterDelay: fc.constantFrom(0, 20) })],
    [4, step('getManagedObjects', { getterDelay: fc.constantFrom(0, 20) })],
    [1, step('close', { drain })],
  ),
  { maxLength: 60, size: 'max' },
);
