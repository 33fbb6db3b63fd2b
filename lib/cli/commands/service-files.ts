import { lstatSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { show } from '../../base/show.js';
import { type Command, UsageError } from '../command.js';
import { describeService } from '../service-files/describe-service.js';
import { quoteForShell } from '../service-files/quote.js';
import { type ServiceDescription, serviceFilesOf } from '../service-files/templates.js';

export const serviceFiles: Command = {
  summary: 'Write the files that let the bus start a service',
  usage: ['NAME --exec COMMAND --out DIR'],
  details:
    'It writes an activation file and a systemd unit below DIR, as if DIR were /. With --system, it also writes the ' +
    "bus's policy and the polkit actions.\nCOMMAND is split into words as a shell would, but nothing in it is expanded.",
  examples: [
    "service-files org.example.Notes --exec '/usr/bin/node /opt/notes/main.js' --out files",
    "service-files org.example.Backup --system --run-as backup --action org.example.backup.start --exec '/usr/bin/node /opt/backup/main.js' --out files",
  ],
  arity: [1, 1],
  flags: {
    exec: { type: 'string', value: 'COMMAND', help: 'the command that runs the service' },
    out: { type: 'string', value: 'DIR', help: 'the output folder; files go to DIR/usr/…' },
    'run-as': { type: 'string', value: 'USER', help: 'the user of a system service: root unless given' },
    action: { type: 'string', multiple: true, value: 'ID[=MESSAGE]', help: 'declare a polkit action; may be repeated' },
    force: { type: 'boolean', help: 'replace files that exist' },
  },
  async run({ flags, output }, [name = '']) {
    const service = describeService(name, flags);
    if (typeof flags.out !== 'string' || flags.out === '')
      throw new UsageError('give a folder to write to, with --out');
    const root = resolve(flags.out);
    const files = serviceFilesOf(service);
    writeFiles(root, files, flags.force === true);

    for (const warning of warningsAbout(service)) output.warn(warning);
    const install = installCommands(root, [...files.keys()], service);
    const written = Array.from(files.keys(), (path) => join(root, path));
    await output.print(
      { files: written, install },
      () => `To install ${name}, run:\n\n${install.map((line) => `  ${line}`).join('\n')}`,
    );
  },
};

/** Without `force`, it writes nothing if any of the files exists. */
function writeFiles(root: string, files: ReadonlyMap<string, string>, force: boolean): void {
  const existing = Array.from(files.keys(), (path) => join(root, path)).filter((file) =>
    lstatSync(file, { throwIfNoEntry: false }),
  );
  if (existing.length > 0 && !force)
    throw new Error(`nothing was written, because ${existing.join(', ')} would be replaced; --force allows that`);
  // A file is removed first, so that a symbolic link is replaced and not followed.
  for (const file of existing) rmSync(file);
  for (const [path, text] of files) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text, { flag: 'wx', mode: 0o644 });
  }
}

function warningsAbout({ command, actions }: ServiceDescription): string[] {
  const [program, first = ''] = command;
  const warnings = actions
    .filter(({ id }) => !/^[A-Za-z\d.-]+$/.test(id))
    .map(({ id }) => `the action ${show(id)} should have only letters, digits, dots and hyphens, says polkit's manual`);
  for (const { message } of actions.filter((action) => /[\n\r]|]]>/.test(action.message)))
    warnings.push(`polkit shows only the part of a message after its last line break or "]]>", as in ${show(message)}`);
  if (program === '/usr/bin/env' && !first.startsWith('/'))
    warnings.push(`the bus may have a shorter PATH than you, so prefer an absolute path to ${show(first)}`);
  for (const word of command.slice(1).filter((each) => !isAbsolute(each) && /\.[cm]?[jt]s$/.test(each)))
    warnings.push(`the service does not start in this folder, so give ${show(word)} as an absolute path`);
  return warnings;
}

function installCommands(root: string, paths: readonly string[], { user }: ServiceDescription): string[] {
  const copies =
    root === '/' ? [] : paths.map((path) => `sudo install -D -m 644 ${quoteForShell(join(root, path))} ${path}`);
  const [sudo, scope] = user === undefined ? ['', ' --user'] : ['sudo ', ''];
  return [
    ...copies,
    `${sudo}systemctl${scope} daemon-reload`,
    `${sudo}busctl${scope} call org.freedesktop.DBus /org/freedesktop/DBus org.freedesktop.DBus ReloadConfig`,
  ];
}
