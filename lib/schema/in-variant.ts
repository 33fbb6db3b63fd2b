import { show } from '../base/show.js';
import { ProtocolError } from '../errors.js';
import { Variant } from '../wire/values.js';
import { convertValue } from './convert-value.js';
import { decodeAs, encodeAs, signatureOf, type SingleType } from './mapping.js';

/**
 * Whether a variant is the empty `ai` that some services send for "no value". If `type` is `v`, or an array other than
 * `ay` or a dict, an empty `ai` is a real value.
 */
export function isNoValue(type: SingleType, { signature, value }: Variant): boolean {
  return signature === 'ai' && (value as unknown[]).length === 0 && !/^(?:v|a[^{y])/.test(signatureOf(type));
}

/**
 * Decodes a variant from a service. Real services stray from their declarations, such as by sending `i` for `x`, so the
 * value is converted to `type` where possible. Otherwise it is returned as it came, without the mapping.
 */
export function readFromVariant(type: SingleType, variant: Variant): unknown {
  const declared = signatureOf(type);
  if (declared === variant.signature) return decodeAs(type, variant.value);
  if (declared === 'v') return decodeAs(type, variant);
  const value = convertValue(declared, variant.signature, variant.value);
  return value === undefined ? variant.value : decodeAs(type, value);
}

/** A caller's variant that holds another type than the declared one. */
export class WrongVariantError extends ProtocolError {}

/** Decodes a variant from a caller. A handler relies on its declared types, so any other type throws. */
export function readStrictly(name: string, type: SingleType, variant: Variant): unknown {
  const declared = signatureOf(type);
  if (declared === variant.signature) return decodeAs(type, variant.value, true);
  if (declared === 'v') return decodeAs(type, variant, true);
  throw new WrongVariantError(`${name} has the type ${show(declared)}, got ${show(variant.signature)}`);
}

export function encodeInVariant(type: SingleType, value: unknown): Variant {
  return new Variant(signatureOf(type), encodeAs(type, value));
}
