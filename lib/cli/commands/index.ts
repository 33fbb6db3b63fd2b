import type { Command, Flag } from '../command.js';
import { call, emit } from './call-emit.js';
import { completion } from './completion.js';
import { generate } from './generate.js';
import { introspect, tree } from './introspect.js';
import { list } from './list.js';
import { monitor } from './monitor.js';
import { get, set, watch } from './properties.js';
import { serviceFiles } from './service-files.js';
import { wait } from './wait.js';

/** Every subcommand, in the order of the help. Adding one here is all that parsing, help and completion need. */
export const COMMANDS = new Map<string, Command>(
  Object.entries({
    list,
    tree,
    introspect,
    call,
    get,
    set,
    emit,
    wait,
    monitor,
    generate,
    watch,
    'service-files': serviceFiles,
    completion,
  }),
);

/** The options that every subcommand has. */
export const COMMON_FLAGS: Readonly<Record<string, Flag>> = {
  session: { type: 'boolean', help: "use the user's bus (the default)" },
  system: { type: 'boolean', help: "use the machine's bus" },
  address: { type: 'string', value: 'ADDRESS', help: 'use the bus at an address' },
  json: { type: 'boolean', help: 'print one line of JSON for each result' },
  timeout: {
    type: 'string',
    value: 'SECONDS',
    help: 'give up after this long, also as 500ms or 2min: 25 for a call unless given',
  },
  help: { type: 'boolean', short: 'h', help: 'show this help' },
  version: { type: 'boolean', help: 'show the version' },
};
