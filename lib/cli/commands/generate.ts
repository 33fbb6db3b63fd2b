import { writeFileSync } from 'node:fs';
import type { Command } from '../command.js';

export const generate: Command = {
  summary: 'Print a TypeScript module of defineInterface calls',
  usage: ['FILE…', 'DEST [PATH [INTERFACE]]'],
  details:
    "A file of - is standard input. Without a path, all of a service's objects are read. " +
    'Their standard interfaces are left out.',
  examples: [
    'generate /usr/share/dbus-1/interfaces/org.freedesktop.portal.*.xml --out portals.ts',
    '--system generate org.bluez',
  ],
  arity: [1, Infinity],
  flags: { out: { type: 'string', value: 'FILE', help: 'write the module to a file' } },
  async run(context, args) {
    // Imported here, so that the other subcommands start without the generator and the XML parser.
    const { readInterfaces } = await import('../generate/read-interfaces.js');
    const { writeModule } = await import('../generate/write-module.js');
    const source = writeModule(await readInterfaces(context, args));
    const { out } = context.flags;
    if (typeof out === 'string' && out !== '-') writeFileSync(out, source);
    else await context.output.write(source);
  },
};
