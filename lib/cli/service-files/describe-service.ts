import { show } from '../../base/show.js';
import { checkName, WELL_KNOWN_BUS_NAME } from '../../wire/names.js';
import { type FlagValues, UsageError } from '../command.js';
import { splitCommand, withAbsoluteProgram } from './split-command.js';
import type { PolkitAction, ServiceDescription } from './templates.js';

/** The longest name that still makes a file name, and a unit name, of 255 bytes. */
const MAX_NAME_LENGTH = 255 - '.service'.length;

/** The characters that XML 1.0 cannot hold, even as a reference. */
const NOT_IN_XML = /[^\t\n\r -\ufffd\u{10000}-\u{10ffff}]/u;

function parseAction(text: string): PolkitAction {
  const [, id, message] = /^([^=]+)(?:=(.+))?$/s.exec(text) ?? [];
  if (id === undefined || NOT_IN_XML.test(text))
    throw new UsageError(`--action takes ID or ID=MESSAGE, without control characters, got ${show(text)}`);
  return { id, message: message ?? `Authentication is required for ${id}` };
}

/** Checks the command line of `service-files`, and returns the service that it describes. */
export function describeService(name: string, flags: FlagValues): ServiceDescription {
  const { exec, system, 'run-as': user = 'root', action = [] } = flags;
  checkName(name, WELL_KNOWN_BUS_NAME, 'NAME');
  if (name.length > MAX_NAME_LENGTH) throw new UsageError(`NAME may have at most ${MAX_NAME_LENGTH} characters`);
  if (typeof exec !== 'string') throw new UsageError('give the command that runs the service, with --exec');
  if (flags.address !== undefined)
    throw new UsageError('the files are for the session bus or the system bus, so --address does not apply');
  if (system && flags.session) throw new UsageError('give only one of --system and --session');
  const needsSystem = ['run-as', 'action'].find((flag) => flag in flags);
  if (needsSystem !== undefined && !system) throw new UsageError(`--${needsSystem} needs --system`);
  if (typeof user !== 'string' || !/^[A-Za-z_][\w.-]*$/.test(user))
    throw new UsageError(`--run-as takes the name of a user, got ${show(user)}`);

  const actions = (action as readonly string[]).map(parseAction);
  const repeated = actions.find(({ id }, index) => actions.findIndex((other) => other.id === id) < index);
  if (repeated !== undefined) throw new UsageError(`the action ${show(repeated.id)} is given twice`);
  return { name, command: withAbsoluteProgram(splitCommand(exec)), user: system ? user : undefined, actions };
}
