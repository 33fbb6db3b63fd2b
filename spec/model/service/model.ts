import { expect } from 'chai';
import { isOfPattern, PATHS } from './steps.js';

const INVALIDATED = 'invalidated';
const REFUSALS = /\.(UnknownObject|UnknownInterface|ServiceUnknown)$/;

/** Applies a standard signal to a client's copy of the objects. A client ignores changes to objects that it lacks. */
function applySignal(objects, { path, member, body }) {
  if (member === 'InterfacesAdded') objects.set(body[0], { Async: INVALIDATED, ...body[1]['a.Thing'] });
  if (member === 'InterfacesRemoved') objects.delete(body[0]);
  if (member !== 'PropertiesChanged' || !objects.has(path)) return;
  Object.assign(objects.get(path), body[1], Object.fromEntries(body[2].map((name) => [name, INVALIDATED])));
}

/**
 * The service's objects as a client may know them. A value is only invalidated if its getter could not be waited for,
 * or if it is an event that a slow reply may have missed.
 */
function asKnownTo(clientObjects, serviceObjects, { mayInvalidate, reads }) {
  const known = structuredClone(serviceObjects);
  const names = [...(mayInvalidate ? ['Async'] : []), ...(reads.length > 0 ? ['Event'] : [])];
  for (const [path, object] of known)
    for (const name of names) if (clientObjects.get(path)?.[name] === INVALIDATED) object[name] = INVALIDATED;
  return known;
}

/** The number of the action that a message stands for, if the action is an event that must arrive exactly once. */
function eventNumberOf({ member, body }) {
  if (member === 'Said') return body[0];
  return member === 'PropertiesChanged' ? body[1].Event : undefined;
}

/** The client must have seen each change up to `action`, unless the object was replaced or removed later. */
function checkNothingIsBehind(objects, action, what) {
  for (const [path, expected] of action.objects) {
    const seen = objects.get(path);
    if (seen?.Id !== expected.Id) continue;
    for (const [name, value] of Object.entries(expected))
      if (seen[name] !== INVALIDATED)
        expect(seen[name], `${what} overtook a change of ${path} ${name}`).to.be.at.least(value);
  }
}

/** Replays the client's messages. At each signal, the client must know exactly what the service had when it sent it. */
function checkOrder(run) {
  const { actions, received, calls } = run;
  const objects = new Map();
  const announcedIds = new Set();
  const events = [];
  let newestChange = 0;
  for (const message of received) {
    const { member, body, replySerial } = message;
    if (member === 'InterfacesRemoved') {
      const removal = actions.find(({ id }) => id !== undefined && id === objects.get(body[0])?.Id);
      // An export that closes sends its last changes. A pattern's object may be gone already, so it does not.
      const lastBefore = isOfPattern(body[0]) ? removal : actions[removal?.number - 2];
      if (lastBefore) checkNothingIsBehind(objects, lastBefore, 'a removal');
    }
    applySignal(objects, message);
    if (member === 'PropertiesChanged') newestChange = Math.max(newestChange, ...Object.values(body[1]));
    const id = member === 'InterfacesAdded' ? body[1]['a.Thing'].Id : 0;
    if (id > 0 && !announcedIds.has(id)) {
      announcedIds.add(id);
      checkNothingIsBehind(objects, actions[id - 1], 'an addition');
      expect(newestChange, 'a change overtook an addition').to.be.below(id);
    }
    const event = eventNumberOf(message);
    if (event !== undefined) {
      events.push(event);
      const expected = asKnownTo(objects, actions[event - 1].objects, run);
      expect(objects, `the client's objects at event ${event}`).to.eql(expected);
    }
    const answered = replySerial && calls.find(({ leaves, reply }) => !leaves && reply?.replySerial === replySerial);
    const lastOfHandler = answered?.actions.at(-1);
    if (lastOfHandler) checkNothingIsBehind(objects, lastOfHandler, 'a reply');
    if (lastOfHandler?.kind === 'signal')
      expect(events, 'a reply overtook its signal').to.include(lastOfHandler.number);
  }
  const sent = actions.filter(({ kind, property }) => kind === 'signal' || property === 'Event');
  expect(events, 'the events that arrived').to.eql(sent.map(({ number }) => number));
}

/** A client that also applies the replies of `GetAll` and `GetManagedObjects` must end up with the last state. */
function checkFinalState(run) {
  const { actions, received, reads, calls } = run;
  let objects = new Map();
  for (const message of received) {
    const { replySerial, body } = message;
    const read = replySerial && reads.find(({ reply }) => reply?.replySerial === replySerial);
    if (read?.member === 'GetManagedObjects')
      objects = new Map(Object.entries(body[0]).map(([path, interfaces]) => [path, { ...interfaces['a.Thing'] }]));
    else if (read && objects.get(read.path)?.Id === body[0].Id) objects.set(read.path, { ...body[0] });
    else applySignal(objects, message);
  }
  const expected = asKnownTo(objects, actions.at(-1).objects, run);
  // If the socket outlives the exports, for a handler that has closed the bus, then their removal is announced too.
  // The objects of a pattern are not announced, but a late listing leaves them out.
  const hasListing = reads.some(({ member }) => member === 'GetManagedObjects');
  if (calls.some(({ hasClosed }) => hasClosed))
    for (const path of PATHS) if (!objects.has(path) && (hasListing || !isOfPattern(path))) expected.delete(path);
  expect(objects, "the client's last state").to.eql(expected);
}

function checkCalls({ calls, reads, received, errors, drain, closeDuration }) {
  const serials = received.map(({ replySerial }) => replySerial).filter(Boolean);
  expect(new Set(serials).size, 'a call had two answers').to.equal(serials.length);
  expect(closeDuration, 'a close waited out its drain').to.be.below(9000);

  const serial = calls
    .filter(({ path, start }) => path === '/m/serial' && start)
    .sort((a, b) => a.start.order - b.start.order);
  const arrivals = serial.map(({ arrival }) => arrival.order);
  expect(arrivals, 'the order of the serial calls').to.eql(arrivals.toSorted((a, b) => a - b));

  for (const call of calls) {
    const { index, start, arrival, reply, error } = call;
    if (start) {
      expect(start.store, `another call's store in call ${index}`).to.equal(undefined);
      expect(start.overlaps, `serial call ${index} overlaps another`).to.equal(false);
      expect(start.unsent, `the unsent bytes when call ${index} started`).to.be.below(8 * 2 ** 20);
    }
    if (call.noReply || call.leaves) continue;
    if (start && (call.finishedWhileOpen || call.hasClosed)) {
      expect(error?.errorName, `the answer to finished call ${index}`).to.equal(undefined);
      expect([reply.body[0], reply.body[1].length]).to.eql([index, call.bytes.length]);
    } else if (arrival && !start) {
      expect(error?.errorName, `the refusal of call ${index}`).to.match(REFUSALS);
    } else if (start && drain > 0 && !calls.some(({ hasClosed }) => hasClosed)) {
      expect.fail(`the drain did not wait for call ${index}`);
    }
  }
  for (const { error, member } of reads)
    if (error && !error.errorName.endsWith('.NoReply')) expect(error.errorName, member).to.match(REFUSALS);

  const unheard = calls.filter(({ noReply, arrival, start }) => noReply && arrival?.hasExport && !start);
  expect(errors.map(({ errorName, stack }) => errorName ?? stack).filter((name) => !REFUSALS.test(name))).to.eql([]);
  expect(errors.length, 'the refusals that reached onError').to.equal(unheard.length);
}

/** Throws unless a finished `ServiceRun` did what the manual promises. */
export function checkRun(run) {
  checkOrder(run);
  checkFinalState(run);
  checkCalls(run);
}
