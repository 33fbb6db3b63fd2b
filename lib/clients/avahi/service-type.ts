import { MarshalError } from '../../index.js';

const TYPE = /^_[^.\\\s]{1,62}\._(tcp|udp)$/i;
const SUBTYPE_PREFIX = /^[^.\\]{1,63}\._sub\./i;

/** Refuses what is not a DNS-SD type. The daemon would search for many such mistakes, and silently find nothing. */
export function checkType(type: unknown, { subtypes }: { readonly subtypes: boolean }): void {
  if (typeof type === 'string' && TYPE.test(subtypes ? type.replace(SUBTYPE_PREFIX, '') : type)) return;
  const given = typeof type === 'string' ? `"${type}"` : typeof type;
  throw new MarshalError(`type: expected a service type like "_http._tcp", got ${given}`);
}
