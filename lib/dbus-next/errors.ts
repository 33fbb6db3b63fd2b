import type { Untyped } from './untyped.js';
import { assertInterfaceNameValid } from './validators.js';

/** An error reply. A call rejects with one, and a service throws one to send it. */
export class DBusError extends Error {
  override name = 'DBusError';
  type: string;
  text: string;
  /** The message, if it was received. */
  reply?: Untyped;

  constructor(type: string, text?: string, reply: Untyped = null) {
    assertInterfaceNameValid(type);
    super(text ?? '');
    this.type = type;
    this.text = text ?? '';
    this.reply = reply;
  }
}
