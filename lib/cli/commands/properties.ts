import { signatureOf } from '../../schema/mapping.js';
import type { Variant } from '../../wire/values.js';
import type { Command } from '../command.js';
import { readPropertyValue, VALUES_HELP } from '../input/payload.js';
import { propertyText } from '../output/text.js';
import { TargetObject } from '../target-object.js';

export const get: Command = {
  summary: 'Read some properties, or all of an interface',
  usage: ['DEST PATH INTERFACE [PROPERTY…]'],
  examples: ['--system get org.bluez /org/bluez/hci0 org.bluez.Adapter1 Powered'],
  arity: [3, Infinity],
  async run(context, [destination = '', path = '', name = '', ...keys]) {
    const object = new TargetObject(context, destination, path);
    const properties = await object.properties();
    const reading: Promise<(readonly [string, Variant])[]> =
      keys.length === 0
        ? properties.GetAll(name).then((all) => Object.entries(all))
        : Promise.all(keys.map(async (key) => [key, await properties.Get(name, key)] as const));
    for (const [key, { signature: type, value }] of await object.explainIfMissing(reading)) {
      const label = keys.length === 1 ? undefined : key;
      await context.output.print({ name: key, type, data: value }, (style) => propertyText(label, value, style));
    }
  },
};

export const set: Command = {
  summary: 'Write a property',
  usage: ['DEST PATH INTERFACE PROPERTY SIGNATURE ARGS…', 'DEST PATH INTERFACE PROPERTY WORD|JSON'],
  details: `${VALUES_HELP}\nThe type of one word or of a JSON value is found by introspection.`,
  examples: [
    '--system set org.bluez /org/bluez/hci0 org.bluez.Adapter1 Powered b true',
    '--system set org.bluez /org/bluez/hci0 org.bluez.Adapter1 Alias Desk',
  ],
  arity: [5, Infinity],
  async run(context, [destination = '', path = '', name = '', key = '', ...words]) {
    const object = new TargetObject(context, destination, path);
    const variant = await readPropertyValue(key, words, async () => {
      const property = (await object.interfaces(name))[0]?.properties[key];
      if (property === undefined) throw new Error(`${name} has no property ${key}`);
      return signatureOf(property.type);
    });
    await object.explainIfMissing((await object.properties()).Set(name, key, variant));
  },
};

export const watch: Command = {
  summary: "Show an object's properties, then each change",
  usage: ['DEST PATH [INTERFACE]'],
  details: 'It follows the service across restarts. With --timeout it stops after that long.',
  examples: ['--system watch org.bluez /org/bluez/hci0 org.bluez.Adapter1'],
  arity: [2, 3],
  async run(context, [destination = '', path = '', name]) {
    // Imported here, so that the other subcommands start without the RxJS modules that watching needs.
    const { watchProperties } = await import('../watch-properties.js');
    await watchProperties(context, new TargetObject(context, destination, path), name);
  },
};
