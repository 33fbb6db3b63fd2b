import { readFileSync } from 'node:fs';
import { DBusError } from '../../errors.js';
import type { Command } from '../command.js';
import { escapeControls } from '../output/escape.js';

function processName(pid: number): string {
  try {
    return readFileSync(`/proc/${pid}/comm`, 'utf8').trim();
  } catch {
    return '';
  }
}

async function userName(uid: number): Promise<string> {
  // Imported here, so that the other subcommands start without it.
  const { execFile } = await import('node:child_process');
  return new Promise((resolve) => {
    execFile('getent', ['passwd', `${uid}`], (_, line) => resolve(line.split(':')[0] ?? ''));
  });
}

const withName = (id: number, name = ''): string => (name === '' ? `${id}` : `${id} (${name})`);

/** The bus replies with an error when it is asked about a name that has no owner. */
function ignoreErrorReply(error: unknown): undefined {
  if (!(error instanceof DBusError)) throw error;
}

const wellKnownFirst = (a: string, b: string): number =>
  Number(a.startsWith(':')) - Number(b.startsWith(':')) || a.localeCompare(b, 'en', { numeric: true });

export const list: Command = {
  summary: 'List the names on the bus',
  usage: [''],
  examples: ['list', '--system list --activatable'],
  arity: [0, 0],
  flags: { activatable: { type: 'boolean', help: 'also list names that the bus can start' } },
  async run({ bus, flags, output, timeout }) {
    const daemon = (await bus()).daemon.$with({ timeout });
    const running = await daemon.ListNames();
    const activatable = flags.activatable ? await daemon.ListActivatableNames() : [];
    const names = [...new Set([...running, ...activatable])].sort(wellKnownFirst);
    const width = Math.max(...names.map((name) => name.length));
    const userNames = new Map<number, string>();
    for (const name of names) {
      const [owner, { ProcessID: pid, UnixUserID: uid } = {}] = await Promise.all([
        daemon.GetNameOwner(name).catch(ignoreErrorReply),
        daemon.GetConnectionCredentials(name).catch(ignoreErrorReply),
      ]);
      if (uid !== undefined && !userNames.has(uid)) userNames.set(uid, await userName(uid));
      const details = [
        owner !== name && owner,
        pid !== undefined && `pid ${withName(pid, processName(pid))}`,
        uid !== undefined && `uid ${withName(uid, userNames.get(uid))}`,
      ];
      const label = escapeControls(name).padEnd(width);
      const note = owner === undefined ? 'not running' : escapeControls(details.filter(Boolean).join('  '));
      await output.print({ name, owner, pid, uid }, (style) => `${style('bold', label)}  ${style('dim', note)}`);
    }
  },
};
