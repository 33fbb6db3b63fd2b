/// <reference lib="esnext.disposable" preserve="true" />
/// <reference types="node" preserve="true" />

/**
 * Encodes and decodes D-Bus messages and values, and validates names and signatures. It does no I/O.
 *
 * @module
 */

export { MarshalError, ProtocolError } from '../errors.js';
export { type CodecOptions, decodeBody, decodeMessage, encodeBody, encodeMessage } from './codec.js';
export { type Message, MessageFlags, type MessageInit, type MessageType } from './message.js';
export {
  isValidBusName,
  isValidErrorName,
  isValidInterfaceName,
  isValidMemberName,
  isValidObjectPath,
} from './names.js';
export { isValidSignature } from './signature.js';
export { unwrap, type Unwrapped } from './unwrap.js';
export { type Input, type Inputs, type Value, type Values, Variant, type VariantInput } from './values.js';
export type { ByteOrder } from './writer.js';
