import { ArgumentList } from '../../schema/argument-list.js';
import { overloadsOf } from '../../schema/overloads.js';
import type { Command, Flag } from '../command.js';
import { readPayload, VALUES_HELP } from '../input/payload.js';
import { bodyText } from '../output/text.js';
import { TargetObject } from '../target-object.js';

const SIGNATURE: Flag = { type: 'string', value: 'SIGNATURE', help: 'the signature of JSON arguments' };

export const call: Command = {
  summary: 'Call a method',
  usage: ['DEST PATH INTERFACE METHOD [[SIGNATURE] ARGS…]', 'DEST PATH INTERFACE METHOD JSON_ARRAY'],
  details: `${VALUES_HELP}
The signature of JSON or of words alone is found by introspection: that of the first form which they fit.`,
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
  async run(context, [destination = '', path = '', name = '', member = '', ...words]) {
    const { bus, flags, output, timeout } = context;
    const object = new TargetObject(context, destination, path);
    const payload = await readPayload(member, words, flags, async () => {
      const method = (await object.interfaces(name))[0]?.methods[member];
      if (method === undefined) throw new Error(`${name} has no method ${member}`);
      return overloadsOf(method).map((overload) => ArgumentList.of(overload.in));
    });
    const message = { destination, path, interface: name, member, ...payload };
    const options = {
      timeout,
      noReply: flags['no-reply'] === true,
      autoStart: !flags['no-auto-start'],
      interactiveAuth: flags['interactive-auth'] === true,
    };
    const reply = await object.explainIfMissing((await bus()).call(message, options));
    if (reply) await output.print({ type: reply.signature, data: reply.body }, (style) => bodyText(reply.body, style));
  },
};

export const emit: Command = {
  summary: 'Emit a signal',
  usage: ['PATH INTERFACE SIGNAL [SIGNATURE ARGS…]', 'PATH INTERFACE SIGNAL --signature SIGNATURE JSON_ARRAY'],
  details: VALUES_HELP,
  examples: ['emit /org/example/Door org.example.Door Opened sb front true'],
  arity: [3, Infinity],
  flags: {
    signature: SIGNATURE,
    destination: { type: 'string', value: 'NAME', help: 'send it to one connection only' },
  },
  async run({ bus, flags }, [path = '', name = '', member = '', ...words]) {
    const payload = await readPayload(member, words, flags);
    const destination = flags.destination as string | undefined;
    await (await bus()).emit({ destination, path, interface: name, member, ...payload });
  },
};
