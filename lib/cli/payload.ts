import { show } from '../base/show.js';
import { MarshalError, messageOf } from '../errors.js';
import type { ArgumentList } from '../schema/argument-list.js';
import { dryRun } from '../wire/dry-run.js';
import { bodyEncoder } from '../wire/encoders.js';
import { parseSingleType } from '../wire/signature.js';
import { Variant } from '../wire/values.js';
import { type Invocation, UsageError } from './command.js';
import { fromPrinted, signatureForJson, valueFromJson, valuesFromJson } from './json-values.js';
import { valuesFromWords } from './word-values.js';

interface Payload {
  readonly signature: string;
  readonly body: unknown[];
}

/** The body that `read` gives, if it can be sent, and otherwise why not. */
function attempt(signature: string, read: () => unknown[]): Payload | string {
  try {
    const body = read();
    dryRun((writer) => bodyEncoder(signature)(writer, body));
    return { signature, body };
  } catch (error) {
    if (error instanceof UsageError || error instanceof MarshalError) return messageOf(error);
    throw error;
  }
}

/**
 * A body from a signature and words, from JSON, which no signature can be mistaken for, or from words alone. `lookUp`
 * gives the forms of the member, if it has an object to ask.
 */
export async function payloadOf(
  { flags }: Invocation,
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
  const printed = rest.length === 0 ? fromPrinted(first) : undefined;
  if (printed) return { signature: printed.signature, body: printed.values };

  const signed = attempt(first, () => valuesFromWords(first, rest));
  if (typeof signed !== 'string') return signed;
  const signatures = (await lookUp?.().catch(() => undefined))?.map(({ signature }) => signature) ?? [];
  // Its own signature with a value missing must not go out as a word.
  if (signatures.includes(first)) throw new UsageError(signed);
  const plain = signatures.map((signature) => attempt(signature, () => valuesFromWords(signature, words)));
  const fitting = plain.find((each) => typeof each !== 'string');
  if (fitting) return fitting;
  if (plain.length === 0) throw new UsageError(`${signed}; give a signature and then its values, as in: su Kitchen 3`);
  throw new UsageError(`${member} takes ${signatures.map(show).join(' or ')}: ${plain[0] as string}`);
}

/** A property's value from a signature and words, from a line that `get --json` printed, or from JSON or one word. */
export async function variantOf(
  key: string,
  words: readonly string[],
  lookUp: () => Promise<string>,
): Promise<Variant> {
  const [first = '', ...rest] = words;
  if (rest.length > 0) return new Variant(parseSingleType(first).signature, valuesFromWords(first, rest)[0]);
  const printed = /^\s*\{\s*"(?:name|interface)".*"type".*"data"/s.test(first) ? fromPrinted(first) : undefined;
  if (typeof printed?.name === 'string') return new Variant(printed.signature, printed.values[0]);

  const signature = await lookUp();
  const json = attempt(signature, () => [valueFromJson(signature, first)]);
  const word = attempt(signature, () =>
    signature === 'v' && !/^[-[{"\d]/.test(first) ? [first] : valuesFromWords(signature, words),
  );
  const fitting = [json, word].find((each) => typeof each !== 'string');
  if (fitting) return new Variant(signature, fitting.body[0]);
  throw new UsageError(
    `${key} has the type ${show(signature)}: as a word, ${word as string}; as JSON, ${json as string}`,
  );
}
