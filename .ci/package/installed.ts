// Installs the packed package as a user would. That needs the npm registry, so these checks are not part of `npm test`.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startDaemon } from '../../spec/rigs/daemon.js';
import { ROOT, run } from '../../spec/rigs/programs.js';

export const folder = mkdtempSync(join(tmpdir(), 'dbus-rx-package-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));

export const inFolder = (name, command, args, env = {}) =>
  run(command, args, { cwd: join(folder, name), env, timeout: 500_000 }).catch((error) =>
    Promise.reject(new Error(error.message + error.stdout)),
  );

export const tarball = join(
  folder,
  (await inFolder('.', 'npm', ['pack', '--silent', '--ignore-scripts', ROOT])).split('\n').at(-1),
);

/** Runs a program in a project, with a session bus of its own. */
export async function onBus(project, command, args, env = {}) {
  return inFolder(project, command, args, { DBUS_SESSION_BUS_ADDRESS: (await startDaemon()).address, ...env });
}

export const node = (project, ...args) => onBus(project, process.execPath, args);

export function write(project, files) {
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, project, name), text);
}

export async function install(project, files, ...packages) {
  mkdirSync(join(folder, project));
  write(project, { 'package.json': '{}', ...files });
  await inFolder(project, 'npm', ['install', '--no-audit', '--no-fund', ...packages]);
}
