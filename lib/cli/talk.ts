import { ArgumentList } from '../schema/argument-list.js';
import { formsOf } from '../schema/forms.js';
import { signatureOf } from '../schema/mapping.js';
import { Properties } from '../schema/standard-interfaces.js';
import { parseSingleType } from '../wire/signature.js';
import { Variant } from '../wire/values.js';
import { interfacesOf } from './browse.js';
import { type Command, type Flag, type Invocation, UsageError } from './command.js';
import { formatBody, formatValue, toJson } from './format.js';
import { signatureForJson, valueFromJson, valuesFromJson } from './json-values.js';
import { tame } from './output.js';
import { valuesFromWords } from './word-values.js';

const VALUES = `As with busctl, an array starts with its length and a variant with its signature: a{sv} 1 Volume d 0.5.
In JSON, a variant is {"type":"d","data":0.5}, or just a string, a boolean or an object.`;

const SIGNATURE: Flag = { type: 'string', value: 'SIGNATURE', help: 'the signature of JSON arguments' };

/** A body from a signature and words, or from one JSON array, which no signature can be mistaken for. */
async function payloadOf(
  { flags }: Invocation,
  words: readonly string[],
  lookUp: (json: string) => Promise<string>,
): Promise<{ signature: string; body: unknown[] }> {
  const [first = '', ...rest] = words;
  if (!first.trimStart().startsWith('[')) {
    if (flags.signature !== undefined) throw new UsageError('--signature goes with one JSON array of arguments');
    return { signature: first, body: valuesFromWords(first, rest) };
  }
  if (rest.length > 0) throw new UsageError('JSON arguments go in one array');
  const signature = typeof flags.signature === 'string' ? flags.signature : await lookUp(first);
  return { signature, body: valuesFromJson(signature, first) };
}

export const call: Command = {
  summary: 'Call a method',
  usage: ['DEST PATH INTERFACE METHOD [SIGNATURE ARGS…]', 'DEST PATH INTERFACE METHOD JSON_ARRAY'],
  details: `${VALUES}\nThe signature of JSON arguments is found by introspection: that of the first form which they fit.`,
  examples: [
    'call org.freedesktop.DBus / org.freedesktop.DBus NameHasOwner s org.bluez',
    `call org.freedesktop.DBus / org.freedesktop.DBus NameHasOwner '["org.bluez"]'`,
  ],
  arity: [4, Infinity],
  flags: {
    signature: SIGNATURE,
    'no-reply': { type: 'boolean', help: 'do not wait for a reply' },
    'no-auto-start': { type: 'boolean', help: 'do not let the bus start the service' },
    'interactive-auth': { type: 'boolean', help: 'let the service ask you for authorisation' },
  },
  async run(invocation) {
    const {
      args: [destination, path = '', name = '', member = '', ...words],
      bus,
      flags,
      options,
      output,
    } = invocation;
    const payload = await payloadOf(invocation, words, async (json) => {
      const method = (await interfacesOf(invocation, destination, path, name))[0]?.methods[member];
      if (method === undefined) throw new Error(`${name} has no method ${member}`);
      return signatureForJson(
        member,
        formsOf(method).map((form) => ArgumentList.of(form.in)),
        json,
      );
    });
    const reply = await (
      await bus()
    ).call(
      { destination, path, interface: name, member, ...payload },
      {
        ...options,
        noReply: flags['no-reply'] === true,
        autoStart: !flags['no-auto-start'],
        interactiveAuth: flags['interactive-auth'] === true,
      },
    );
    if (reply !== undefined)
      await output.result({ type: reply.signature, data: toJson(reply.body) }, (paint) =>
        formatBody(reply.body, paint),
      );
  },
};

export const get: Command = {
  summary: 'Read some properties, or all of an interface',
  usage: ['DEST PATH INTERFACE [PROPERTY…]'],
  examples: ['--system get org.bluez /org/bluez/hci0 org.bluez.Adapter1 Powered'],
  arity: [3, Infinity],
  async run({ args: [destination, path = '', name = '', ...wanted], bus, options, output }) {
    const properties = (await bus()).proxy(Properties, { destination, path }).$with(options);
    const entries =
      wanted.length === 0
        ? Object.entries(await properties.GetAll(name))
        : await Promise.all(wanted.map(async (key) => [key, await properties.Get(name, key)] as const));
    for (const [key, { signature, value }] of entries) {
      const label = wanted.length === 1 ? '' : `${tame(key)}: `;
      await output.result(
        { name: key, type: signature, data: toJson(value) },
        (paint) => paint('bold', label) + formatValue(value, paint),
      );
    }
  },
};

export const set: Command = {
  summary: 'Write a property',
  usage: ['DEST PATH INTERFACE PROPERTY SIGNATURE ARGS…', 'DEST PATH INTERFACE PROPERTY JSON'],
  details: `${VALUES}\nThe type of a JSON value is found by introspection.`,
  examples: [
    '--system set org.bluez /org/bluez/hci0 org.bluez.Adapter1 Powered b true',
    `--system set org.bluez /org/bluez/hci0 org.bluez.Adapter1 Alias '"Desk"'`,
  ],
  arity: [5, Infinity],
  async run(invocation) {
    const {
      args: [destination, path = '', name = '', key = '', first = '', ...words],
      bus,
      options,
    } = invocation;
    let variant: Variant;
    if (words.length > 0) {
      variant = new Variant(parseSingleType(first).signature, valuesFromWords(first, words)[0]);
    } else {
      const property = (await interfacesOf(invocation, destination, path, name))[0]?.properties[key];
      if (property === undefined) throw new Error(`${name} has no property ${key}`);
      variant = new Variant(signatureOf(property.type), valueFromJson(signatureOf(property.type), first));
    }
    await (await bus()).proxy(Properties, { destination, path }).$with(options).Set(name, key, variant);
  },
};

export const emit: Command = {
  summary: 'Emit a signal',
  usage: ['PATH INTERFACE SIGNAL [SIGNATURE ARGS…]', 'PATH INTERFACE SIGNAL --signature SIGNATURE JSON_ARRAY'],
  details: VALUES,
  examples: ['emit /org/example/Door org.example.Door Opened sb front true'],
  arity: [3, Infinity],
  flags: {
    signature: SIGNATURE,
    destination: { type: 'string', value: 'NAME', help: 'send it to one connection only' },
  },
  async run(invocation) {
    const {
      args: [path = '', name = '', member = '', ...words],
      bus,
      flags,
    } = invocation;
    const payload = await payloadOf(invocation, words, () =>
      Promise.reject(new UsageError('a signal has no object to introspect, so JSON needs --signature')),
    );
    await (
      await bus()
    ).emit({ destination: flags.destination as string | undefined, path, interface: name, member, ...payload });
  },
};
