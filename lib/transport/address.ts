import { isUtf8 } from 'node:buffer';
import { show } from '../base/show.js';
import { ConnectError } from '../errors.js';

/** One address of a list: `unix:path=/run/bus` has the transport `unix` and the parameter `path`. */
export interface Address {
  readonly transport: string;
  readonly parameters: ReadonlyMap<string, string>;
}

const EXAMPLE = 'an address looks like "unix:path=/run/user/1000/bus"';

/** Splits a list without parsing its addresses, so that a malformed one does not keep the others from being tried. */
export function splitAddresses(list: string): string[] {
  const addresses = typeof list === 'string' ? list.split(';').filter((address) => address !== '') : [];
  if (addresses.length === 0) throw new ConnectError(`expected a D-Bus address, got ${show(list)}; ${EXAMPLE}`);
  return addresses;
}

/** Throws `ConnectError` if the address is malformed. A character that should have been escaped is accepted. */
export function parseAddress(text: string): Address {
  const colon = text.indexOf(':');
  if (colon < 1) throw new ConnectError(`the address names no transport; ${EXAMPLE}`);
  const parameters = new Map<string, string>();
  for (const pair of text.slice(colon + 1).split(',')) {
    if (pair === '') continue;
    const equals = pair.indexOf('=');
    if (equals < 1) throw new ConnectError(`expected key=value, got ${show(pair)}; ${EXAMPLE}`);
    const key = pair.slice(0, equals);
    if (parameters.has(key)) throw new ConnectError(`the key ${show(key)} occurs twice`);
    parameters.set(key, unescapeValue(pair.slice(equals + 1)));
  }
  return { transport: text.slice(0, colon), parameters };
}

/** The value of a parameter that the address must have. */
export function requireParameter({ transport, parameters }: Address, key: string): string {
  const value = parameters.get(key);
  if (value === undefined || value === '') throw new ConnectError(`a ${transport} address needs "${key}="`);
  return value;
}

/** Percent-encodes text for use as the value of a parameter. */
export function escapeValue(value: string): string {
  return Buffer.from(value)
    .toString('latin1')
    .replace(/[^-\w/.*]/g, (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

function unescapeValue(value: string): string {
  if (/%(?![\da-f]{2})/i.test(value)) throw new ConnectError(`"%" needs two hex digits after it in ${show(value)}`);
  const latin1 = Buffer.from(value)
    .toString('latin1')
    .replace(/%(..)/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  const bytes = Buffer.from(latin1, 'latin1');
  if (bytes.includes(0) || !isUtf8(bytes)) throw new ConnectError(`${show(value)} is not UTF-8 text without NUL`);
  return bytes.toString();
}
