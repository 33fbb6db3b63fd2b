import { show } from '../../base/show.js';
import { MarshalError } from '../../errors.js';
import type { ArgumentList } from '../../schema/argument-list.js';
import { checkBody } from '../../wire/check-encoding.js';
import { isValidSignature, parseSingleType } from '../../wire/signature.js';
import { Variant } from '../../wire/values.js';
import { type FlagValues, UsageError } from '../command.js';
import { parsePrintedJson, type PrintedJson, signatureForJson, valueFromJson, valuesFromJson } from './json-values.js';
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
  if (printed) return { signature: printed.signature, body: printed.readValues() };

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

/** The keys of the lines in which `get`, `watch` and `call` print a value. */
const PRINTED_KEYS = ['interface', 'name', 'type', 'data'];

/**
 * Whether this property could have printed the line. That decides about a JSON object which is valid both as a printed
 * line and as the property's value, as happens with `a{ss}`, `a{sv}` and `v`.
 */
function isPrintedByProperty(printed: PrintedJson, key: string, signature: string): boolean {
  if (!printed.keys.every((each) => PRINTED_KEYS.includes(each))) return false;
  if (printed.signature === signature) return true;
  // Some services send another type than they declare: a variant's content, or another kind of dict.
  return printed.name === key && (signature === 'v' || printed.signature.startsWith('a{'));
}

const toVariant = ({ signature, body }: Payload): Variant => new Variant(signature, body[0]);

/**
 * Reads the value for `set`. It may be a signature and words, a line that `--json` printed, JSON, or words alone.
 * `introspect` finds the signature of the property, and is only called if no signature is in front of the words.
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
  const line = printed && tryPayload(printed.signature, printed.readValues);
  const isValidLine = printed !== undefined && line !== undefined && !(line instanceof Error);

  // A dict can have the same keys as a printed line, so only the property's type tells the two apart.
  const signature = await introspect().catch((error: unknown) => {
    if (isValidLine && printed.name !== undefined) return printed.signature;
    throw error;
  });
  const json = tryPayload(signature, () => [valueFromJson(signature, words.join(' '))]);
  if (isValidLine && isPrintedByProperty(printed, key, signature)) return toVariant(line);
  if (!(json instanceof Error)) return toVariant(json);
  if (isValidLine && (printed.name !== undefined || printed.signature === signature)) return toVariant(line);
  if (line instanceof Error && printed?.signature === signature) throw line;

  if (first === signature) throw new UsageError(`too few arguments for the signature ${show(signature)}`);
  const word = tryBareWords(signature, words);
  if (!(word instanceof Error)) return toVariant(word);
  throw new UsageError(`${key} has the type ${show(signature)}: as a word, ${word.message}; as JSON, ${json.message}`);
}
