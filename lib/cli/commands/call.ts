import { ArgumentList } from '../../schema/argument-list.js';
import { overloadsOf } from '../../schema/overloads.js';
import { signatureOf } from '../../schema/mapping.js';
import { Properties } from '../../schema/standard-interfaces.js';
import type { Variant } from '../../wire/values.js';
import type { Command, Flag } from '../command.js';
import { bodyText, labelled } from '../output/text.js';
import { explainAbsence, interfacesOf } from '../remote-object.js';
import { readPayload, readPropertyValue } from '../input/payload.js';

const VALUES = `As with busctl, an array starts with its length and a variant with its signature: a{sv} 1 Volume d 0.5.
In JSON, a variant is {"type":"d","data":0.5}, or just a string, a boolean or an object.`;

const SIGNATURE: Flag = { type: 'string', value: 'SIGNATURE', help: 'the signature of JSON arguments' };

export const call: Command = {
  summary: 'Call a method',
  usage: ['DEST PATH INTERFACE METHOD [[SIGNATURE] ARGS…]', 'DEST PATH INTERFACE METHOD JSON_ARRAY'],
  details: `${VALUES}\nThe signature of JSON or of words alone is found by introspection: that of the first form which they fit.`,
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
  async run(context) {
    const {
      args: [destination, path = '', name = '', member = '', ...words],
      bus,
      flags,
      options,
      output,
    } = context;
    const payload = await readPayload(context, member, words, async () => {
      const method = (await interfacesOf(context, destination, path, name))[0]?.methods[member];
      if (method === undefined) throw new Error(`${name} has no method ${member}`);
      return overloadsOf(method).map((form) => ArgumentList.of(form.in));
    });
    const calling = (await bus()).call(
      { destination, path, interface: name, member, ...payload },
      {
        ...options,
        noReply: flags['no-reply'] === true,
        autoStart: !flags['no-auto-start'],
        interactiveAuth: flags['interactive-auth'] === true,
      },
    );
    const reply = await calling.catch(explainAbsence(context));
    if (reply !== undefined)
      await output.result({ type: reply.signature, data: reply.body }, (style) => bodyText(reply.body, style));
  },
};

export const get: Command = {
  summary: 'Read some properties, or all of an interface',
  usage: ['DEST PATH INTERFACE [PROPERTY…]'],
  examples: ['--system get org.bluez /org/bluez/hci0 org.bluez.Adapter1 Powered'],
  arity: [3, Infinity],
  async run(context) {
    const {
      args: [destination, path = '', name = '', ...wanted],
      bus,
      options,
      output,
    } = context;
    const properties = (await bus()).proxy(Properties, { destination, path }).$with(options);
    const reading: Promise<(readonly [string, Variant])[]> =
      wanted.length === 0
        ? properties.GetAll(name).then((all) => Object.entries(all))
        : Promise.all(wanted.map(async (key) => [key, await properties.Get(name, key)] as const));
    for (const [key, { signature, value }] of await reading.catch(explainAbsence(context))) {
      await output.result({ name: key, type: signature, data: value }, (style) =>
        labelled(wanted.length === 1 ? undefined : key, value, style),
      );
    }
  },
};

export const set: Command = {
  summary: 'Write a property',
  usage: ['DEST PATH INTERFACE PROPERTY SIGNATURE ARGS…', 'DEST PATH INTERFACE PROPERTY WORD|JSON'],
  details: `${VALUES}\nThe type of one word or of a JSON value is found by introspection.`,
  examples: [
    '--system set org.bluez /org/bluez/hci0 org.bluez.Adapter1 Powered b true',
    `--system set org.bluez /org/bluez/hci0 org.bluez.Adapter1 Alias Desk`,
  ],
  arity: [5, Infinity],
  async run(context) {
    const {
      args: [destination, path = '', name = '', key = '', ...words],
      bus,
      options,
    } = context;
    const variant = await readPropertyValue(key, words, async () => {
      const property = (await interfacesOf(context, destination, path, name))[0]?.properties[key];
      if (property === undefined) throw new Error(`${name} has no property ${key}`);
      return signatureOf(property.type);
    });
    await (
      await bus()
    )
      .proxy(Properties, { destination, path })
      .$with(options)
      .Set(name, key, variant)
      .catch(explainAbsence(context));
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
  async run(context) {
    const {
      args: [path = '', name = '', member = '', ...words],
      bus,
      flags,
    } = context;
    const payload = await readPayload(context, member, words);
    await (
      await bus()
    ).emit({ destination: flags.destination as string | undefined, path, interface: name, member, ...payload });
  },
};
