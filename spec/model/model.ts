import { expect } from 'chai';

export const NAMES = ['org.example.N0', 'org.example.N1'];

/** Whether a rule selects a signal, written without the library. `sender` is a name, or the number of a service. */
function matches({ sender, path, pathNamespace, member, args }, signal) {
  return (
    (sender === undefined || sender === signal.from || signal.names.includes(sender)) &&
    (path === undefined || path === signal.path) &&
    (pathNamespace === undefined || `${signal.path}/`.startsWith(`${pathNamespace}/`)) &&
    (member === undefined || member === signal.member) &&
    (args === undefined || args[0] === signal.text)
  );
}

/**
 * What the program under test must have seen. Commands do not wait for one another, so a signal that races with a
 * subscription, or with the loss of a socket, may reach it or not. Every other must reach it, or must not.
 */
export class Model {
  isCut = false;
  /** For each of `NAMES`, the number of the service that owns it. */
  owners = [undefined, undefined];
  /** Each service's property. */
  levels = [0, 1];
  subscriptions = [];
  calls = [];
  /** The signals since the last time that all was settled. */
  #unsettled = [];
  #signals = [];

  subscribe(rule, handle) {
    const may = new Set(this.#unsettled.filter((signal) => matches(rule, signal)).map(({ id }) => id));
    const subscription = { rule, handle, may, must: new Set(), seen: [], isSure: false, isLive: true };
    this.subscriptions.push(subscription);
    return subscription;
  }

  /** `ending` is how its stream must have ended, if not by its own doing. */
  unsubscribe(subscription, ending?) {
    if (!subscription.isLive) return;
    Object.assign(subscription, { isLive: false, dueEnding: ending });
    subscription.must.clear();
  }

  /** `from` is the number of a service, or `'self'`, whose signals cannot overtake its own subscriptions. */
  emit(from, fields) {
    const names = NAMES.filter((_, index) => this.owners[index] === from);
    const signal = { id: this.#signals.length, from, names, ...fields };
    this.#signals.push(signal);
    this.#unsettled.push(signal);
    for (const { rule, may, must, isSure, isLive } of this.subscriptions) {
      if (!isLive || !matches(rule, signal)) continue;
      may.add(signal.id);
      if (isSure || from === 'self') must.add(signal.id);
    }
    return signal.id;
  }

  loseSocket() {
    this.isCut = true;
    for (const subscription of this.subscriptions) Object.assign(subscription, { isSure: false }).must.clear();
    for (const call of this.calls) call.excuses.add('ConnectionClosedError');
  }

  changeOwner(index, owner) {
    this.owners[index] = owner;
    // A signal that is ahead of the bus's first word on a name is judged by that word.
    for (const signal of this.#unsettled.filter(({ from }) => from === owner)) {
      signal.names.push(NAMES[index]);
      for (const { rule, may, isSure } of this.subscriptions) if (!isSure && matches(rule, signal)) may.add(signal.id);
    }
    for (const call of this.calls) call.excuses.add('ServiceUnknown');
  }

  /** Checks what was seen, now that nothing is under way. */
  settle() {
    for (const subscription of this.subscriptions) {
      const { rule, seen, may, must, ending, dueEnding, isLive, isReady } = subscription;
      const about = `${JSON.stringify(rule)} saw [${seen}]`;
      const isInOrder = (id, at) =>
        seen.slice(0, at).every((earlier) => earlier < id || this.#signals[earlier].from !== this.#signals[id].from);
      if (!seen.every(isInOrder)) expect.fail(`repeated or out of order: ${about}`);
      if (!seen.every((id) => may.has(id))) expect.fail(`not its own: ${about}`);
      if (![...must].every((id) => seen.includes(id))) expect.fail(`missed one of [${[...must]}]: ${about}`);
      if (ending !== dueEnding) expect.fail(`ended with ${ending}, not ${dueEnding}: ${about}`);
      if (isLive && isReady === false) expect.fail(`never ready: ${about}`);
      subscription.isSure = true;
      seen.length = 0;
      for (const set of [may, must]) set.clear();
    }
    this.subscriptions = this.subscriptions.filter(({ isLive }) => isLive);
    this.#unsettled = [];
    for (const { expected, outcome, excuses } of this.calls.splice(0)) {
      if (outcome !== expected && !excuses.has(outcome)) expect.fail(`a call gave ${outcome}, not ${expected}`);
    }
  }
}
