import { withTimeout } from '../../base/timeout.js';
import { now } from '../../base/timers.js';
import type { RunHandler } from './content.js';

/** The most milliseconds that a tray is kept waiting for `onOpen`. A later update still reaches the open menu. */
const LONGEST_WAIT = 1000;

/** Trays announce one opening by `AboutToShow`, by the event `opened` or by both, within this many milliseconds. */
const SAME_OPENING = 500;

/** Runs the `onOpen` of a menu or a submenu once for each opening. */
export class MenuOpenings {
  readonly #runHandler: RunHandler;
  readonly #latest = new Map<number, { readonly done: Promise<void>; endTime: number }>();

  constructor(runHandler: RunHandler) {
    this.#runHandler = runHandler;
  }

  async run(id: number, onOpen: (() => unknown) | undefined): Promise<void> {
    for (const [each, { endTime }] of this.#latest) if (now() > endTime + SAME_OPENING) this.#latest.delete(each);
    if (onOpen === undefined) return;
    const running = this.#latest.get(id);
    if (running !== undefined) return running.done;
    const waiting = withTimeout(
      this.#runHandler(onOpen),
      { timeout: LONGEST_WAIT, signal: undefined },
      () => new Error(),
    );
    const markEnd = (): void => void (opening.endTime = now());
    const opening = { done: waiting.then(markEnd, markEnd), endTime: Infinity };
    this.#latest.set(id, opening);
    return opening.done;
  }

  /** The menu has closed, so its next announcement is a new opening. */
  forget(id: number): void {
    this.#latest.delete(id);
  }
}
