import { InvalidValue } from '../wire/invalid-value.js';
import { checkEncoding } from '../wire/check-encoding.js';
import { encodeVariant } from '../wire/encoders.js';
import type { Variant } from '../wire/values.js';
import type { PropertyDefinition } from './definition.js';
import { encodeInVariant, isNoValue, readFromVariant } from './in-variant.js';

/** Properties by name, as they are on the wire. */
export type Variants = Readonly<Record<string, Variant>>;

export function decodeProperty({ type, optional }: PropertyDefinition, variant: Variant): unknown {
  return optional && isNoValue(type, variant) ? undefined : readFromVariant(type, variant);
}

export function encodeProperty(name: string, { type }: PropertyDefinition, value: unknown): Variant {
  try {
    return encodeInVariant(type, value);
  } catch (error) {
    throw InvalidValue.toMarshalError(`property ${name}`, error);
  }
}

/** Throws `MarshalError` if a property's variant cannot be written. */
export function checkVariant(name: string, variant: Variant): void {
  try {
    checkEncoding((writer) => encodeVariant(writer, variant));
  } catch (error) {
    throw InvalidValue.toMarshalError(`property ${name}`, error);
  }
}

export function checkProperty(name: string, property: PropertyDefinition, value: unknown): void {
  checkVariant(name, encodeProperty(name, property, value));
}
