import { checkAbortSignal } from '../../base/abort.js';
import { type Bus, type Variant } from '../../index.js';
import { PromptDismissedError } from './errors.js';
import { Prompt } from './interfaces.js';

/**
 * Runs the prompts of one session. It never calls `Dismiss`, which crashes gnome-keyring 42 and so locks the user's
 * keyrings. A dialog therefore outlasts a caller that stops waiting.
 */
export class Prompter {
  readonly #bus: Bus;
  readonly #destination: string | undefined;
  readonly #sessionEnded: AbortSignal;
  #asking: Promise<unknown> | undefined;

  constructor(bus: Bus, destination: string | undefined, sessionEnded: AbortSignal) {
    this.#bus = bus;
    this.#destination = destination;
    this.#sessionEnded = sessionEnded;
  }

  /** Runs the prompt at `path`, and resolves with its result. `purpose` completes the words "the prompt to …". */
  async run(path: string, purpose: string): Promise<Variant> {
    const prompt = this.#bus.proxy(Prompt, { destination: this.#destination, path });
    const wait = { signal: this.#sessionEnded, timeout: Infinity };
    const [isDismissed, result] = await prompt.$signals.Completed.after(() => prompt.$with(wait).Prompt(''), wait);
    if (isDismissed) throw dismissed(purpose);
    return result;
  }

  /**
   * Runs a step that asks for the keyring's password, once no other such step is running. If that other step fails, so
   * does this one: a user who cancels is not asked again for each call that was waiting.
   */
  async oneAtATime<T>(step: () => Promise<T>, signal: AbortSignal): Promise<T> {
    while (this.#asking !== undefined) await this.#asking;
    checkAbortSignal(signal);
    const asking = step().finally(() => (this.#asking = undefined));
    this.#asking = asking;
    return asking;
  }
}

export const dismissed = (purpose: string): PromptDismissedError =>
  new PromptDismissedError(`the prompt to ${purpose} was dismissed, or could not be shown`);
