import type { Untyped } from './untyped.js';
import { assertInterfaceNameValid } from './validators.js';

/** An error reply. A call rejects with one, and a service throws one to send it. */
export class DBusError extends Error {
  /** Always `'DBusError'`. */
  override name = 'DBusError';
  /** The D-Bus error name, such as `org.freedesktop.DBus.Error.Failed`. */
  type: string;
  /** The error's description, which is also its `message`. */
  text: string;
  /** The error reply as a `Message`, if the error was received. Otherwise it is `null`. */
  reply?: Untyped;

  /** Throws if `type` is not a valid error name. */
  constructor(type: string, text?: string, reply: Untyped = null) {
    assertInterfaceNameValid(type);
    super(text ?? '');
    this.type = type;
    this.text = text ?? '';
    this.reply = reply;
  }
}
