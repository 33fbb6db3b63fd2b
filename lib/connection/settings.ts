import { MarshalError } from '../errors.js';
import { AUTH_MECHANISMS, type AuthMechanism } from '../transport/mechanisms.js';
import { checkChoice } from '../wire/options.js';
import { show } from '../wire/show.js';
import { type ByteOrder, isLittleEndian } from '../wire/writer.js';

/** The options of a connection, whichever side made it. */
export interface LineOptions {
  /** The byte order of what we send: `'little'` unless given. */
  readonly byteOrder?: ByteOrder | undefined;
}

export const LINE_OPTION_KEYS: readonly (keyof LineOptions)[] = ['byteOrder'];

/** Those options, checked and with their defaults. */
export interface LineSettings {
  readonly littleEndian: boolean;
}

export function lineSettings(options: LineOptions): LineSettings {
  return { littleEndian: isLittleEndian(options.byteOrder) };
}

export function checkMechanisms(auth: unknown = AUTH_MECHANISMS): AuthMechanism[] {
  if (!Array.isArray(auth) || auth.length === 0) {
    throw new MarshalError(`auth: expected a list of mechanisms, like ["EXTERNAL"], got ${show(auth)}`);
  }
  return auth.map((mechanism) => checkChoice(mechanism, AUTH_MECHANISMS, 'auth'));
}
