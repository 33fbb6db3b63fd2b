import { show } from '../../base/show.js';
import { MarshalError } from '../../errors.js';
import type { ArgumentList } from '../../schema/argument-list.js';
import { checkBody } from '../../wire/check-encoding.js';
import { isValidSignature, parseSingleType } from '../../wire/signature.js';
import { Variant } from '../../wire/values.js';
import { type FlagValues, UsageError } from '../command.js';
import { parsePrintedJson, signatureForJson, valueFromJson, valuesFromJson } from './json-values.js';
import { valuesFromWords } from './word-values.js';

export const VALUES_HELP = `\
As with busctl, an array starts with its length and a variant with its signature: a{sv} 1 Volume d 0.5.
In JSON, a variant is {"type":"d","data":0.5}, or just a string, a boolean or an object.`;

/** The arguments of a call or a signal. */
interface Payload {
  readonly signature: string;
  readonly body: unknown[];
}

/** Returns the payload with the body that `read` returns, or else the error that says why it cannot be sent. */
function tryPayload(signature: string, read: () => unknown[]): Payload | Error {
  try {
    const body = read();
    checkBody(signature, body);
    return { signature, body };
  } catch (error) {
    if (error instanceof UsageError || error instanceof MarshalError) return error;
    throw error;
  }
}

/** Reads words that have no signature in front. One word for a variant is a string, unless it is a number or JSON. */
function tryBareWords(signature: string, words: readonly string[]): Payload | Error {
  const isString = signature === 'v' && words.length === 1 && !/^[-[{"\d]/.test(words[0] ?? '');
  return tryPayload(signature, () => (isString ? [...words] : valuesFromWords(signature, words)));
}

/**
 * Reads the arguments of a call or a signal. They may be a JSON array, a line that `--json` printed, a signature and
 * words, or words alone. `introspect` finds the overloads of a method, and is only called if a signature is missing.
 */
export async function readPayload(
  member: string,
  words: readonly string[],
  flags: FlagValues,
  introspect?: () => Promise<ArgumentList[]>,
): Promise<Payload> {
  const [first = '', ...rest] = words;
  if (first.trimStart().startsWith('[')) {
    if (rest.length > 0) throw new UsageError('JSON arguments go in one array');
    const signature = flags.signature ?? (introspect && signatureForJson(member, await introspect(), first));
    if (typeof signature === 'string') return { signature, body: valuesFromJson(signature, first) };
    throw new UsageError('a signal has no object to introspect, so JSON needs --signature');
  }
  if (flags.signature !== undefined) throw new UsageError('--signature goes with one JSON array of arguments');
  const printed = rest.length === 0 ? parsePrintedJson(first) : undefined;
  if (printed) return { signature: printed.signature, body: printed.values };

  const withSignature = tryPayload(first, () => valuesFromWords(first, rest));
  if (!(withSignature instanceof Error)) return withSignature;
  const reason = withSignature.message;
  if (!introspect) throw new UsageError(`${reason}; give a signature and then its values, as in: su Kitchen 3`);

  const signatures = (await introspect()).map(({ signature }) => signature);
  const expected = `${member} takes ${signatures.map(show).join(' or ')}`;
  // If the first word was meant as a signature and its values are wrong, it must not be sent as a string.
  if (signatures.includes(first)) throw new UsageError(reason);
  if (rest.length > 0 && isValidSignature(first)) throw new UsageError(`${reason}; ${expected}, so put that first`);
  const attempts = signatures.map((signature) => tryBareWords(signature, words));
  for (const attempt of attempts) if (!(attempt instanceof Error)) return attempt;
  throw new UsageError(`${expected}: ${(attempts[0] as Error).message}`);
}

/**
 * Reads the value for `set`. It may be a signature and words, a line that `--json` printed, JSON, or words alone.
 * `introspect` finds the signature of the property, and is only called if a signature is missing.
 */
export async function readPropertyValue(
  key: string,
  words: readonly string[],
  introspect: () => Promise<string>,
): Promise<Variant> {
  const [first = '', ...rest] = words;
  if (rest.length > 0 && isValidSignature(first)) {
    return new Variant(parseSingleType(first).signature, valuesFromWords(first, rest)[0]);
  }
  const printed = rest.length === 0 ? parsePrintedJson(first) : undefined;
  if (typeof printed?.name === 'string') return new Variant(printed.signature, printed.values[0]);

  const signature = await introspect();
  if (printed?.signature === signature) return new Variant(signature, printed.values[0]);
  if (first === signature) throw new UsageError(`too few arguments for the signature ${show(signature)}`);
  const json = tryPayload(signature, () => [valueFromJson(signature, words.join(' '))]);
  if (!(json instanceof Error)) return new Variant(signature, json.body[0]);
  const word = tryBareWords(signature, words);
  if (!(word instanceof Error)) return new Variant(signature, word.body[0]);
  throw new UsageError(`${key} has the type ${show(signature)}: as a word, ${word.message}; as JSON, ${json.message}`);
}
