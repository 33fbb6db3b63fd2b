import { show } from '../../base/show.js';
import { MarshalError, messageOf } from '../../errors.js';
import type { ArgumentList } from '../../schema/argument-list.js';
import { checkBody } from '../../wire/dry-run.js';
import { isValidSignature, parseSingleType } from '../../wire/signature.js';
import { Variant } from '../../wire/values.js';
import { type CommandContext, UsageError } from '../command.js';
import { parsePrintedJson, signatureForJson, valueFromJson, valuesFromJson } from './json-values.js';
import { valuesFromWords } from './word-values.js';

interface Payload {
  readonly signature: string;
  readonly body: unknown[];
}

/** The body that `read` gives, if it can be sent, and otherwise why not. */
function attempt(signature: string, read: () => unknown[]): Payload | string {
  try {
    const body = read();
    checkBody(signature, body);
    return { signature, body };
  } catch (error) {
    if (error instanceof UsageError || error instanceof MarshalError) return messageOf(error);
    throw error;
  }
}

/** One word for a variant is a string, unless it looks like a number or JSON, whose type it would not tell. */
function fromWords(signature: string, words: readonly string[]): unknown[] {
  const isText = signature === 'v' && words.length === 1 && !/^[-[{"\d]/.test(words.join());
  return isText ? [...words] : valuesFromWords(signature, words);
}

/**
 * A body from a signature and words, from JSON, which no signature can be mistaken for, or from words alone. `lookUp`
 * gives the forms of the member, if it has an object to ask.
 */
export async function readPayload(
  { flags }: CommandContext,
  member: string,
  words: readonly string[],
  lookUp?: () => Promise<ArgumentList[]>,
): Promise<Payload> {
  const [first = '', ...rest] = words;
  if (first.trimStart().startsWith('[')) {
    if (rest.length > 0) throw new UsageError('JSON arguments go in one array');
    const signature = flags.signature ?? (lookUp && signatureForJson(member, await lookUp(), first));
    if (typeof signature !== 'string')
      throw new UsageError('a signal has no object to introspect, so JSON needs --signature');
    return { signature, body: valuesFromJson(signature, first) };
  }
  if (flags.signature !== undefined) throw new UsageError('--signature goes with one JSON array of arguments');
  const printed = rest.length === 0 ? parsePrintedJson(first) : undefined;
  if (printed) return { signature: printed.signature, body: printed.values };

  const signed = attempt(first, () => valuesFromWords(first, rest));
  if (typeof signed !== 'string') return signed;
  if (lookUp === undefined)
    throw new UsageError(`${signed}; give a signature and then its values, as in: su Kitchen 3`);
  const signatures = (await lookUp()).map(({ signature }) => signature);
  const takes = `${member} takes ${signatures.map(show).join(' or ')}`;
  // A signature whose values are wrong must not go out as a word.
  if (signatures.includes(first)) throw new UsageError(signed);
  if (rest.length > 0 && isValidSignature(first)) throw new UsageError(`${signed}; ${takes}, so put that first`);
  const plain = signatures.map((signature) => attempt(signature, () => fromWords(signature, words)));
  const fitting = plain.find((each) => typeof each !== 'string');
  if (fitting) return fitting;
  throw new UsageError(`${takes}: ${plain[0] as string}`);
}

/** A property's value from a signature and words, from a line that `get --json` printed, or from JSON or one word. */
export async function readPropertyValue(
  key: string,
  words: readonly string[],
  lookUp: () => Promise<string>,
): Promise<Variant> {
  const [first = '', ...rest] = words;
  if (rest.length > 0 && isValidSignature(first))
    return new Variant(parseSingleType(first).signature, valuesFromWords(first, rest)[0]);
  const printed = rest.length === 0 ? parsePrintedJson(first) : undefined;
  if (typeof printed?.name === 'string') return new Variant(printed.signature, printed.values[0]);

  const signature = await lookUp();
  if (printed?.signature === signature) return new Variant(signature, printed.values[0]);
  if (first === signature) throw new UsageError(`too few arguments for the signature ${show(signature)}`);
  const json = attempt(signature, () => [valueFromJson(signature, words.join(' '))]);
  const word = attempt(signature, () => fromWords(signature, words));
  const fitting = [json, word].find((each) => typeof each !== 'string');
  if (fitting) return new Variant(signature, fitting.body[0]);
  throw new UsageError(
    `${key} has the type ${show(signature)}: as a word, ${word as string}; as JSON, ${json as string}`,
  );
}
