// Reads the manual's pages, and runs their programs as a reader would.
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { tempFolder } from './cleanup.js';
import { launch, QUICK_START, ROOT } from './programs.js';

export const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true })
    .filter((file) => file.endsWith('.md'))
    .map((file) => `docs/${file}`),
];

export const textOf = (page) => readFileSync(join(ROOT, page), 'utf8');

/** A page's fenced blocks. A program has a `file` if its first line is a comment with a file's name. */
export function blocksOf(page) {
  return Array.from(textOf(page).matchAll(/^```(\w*)\n(.*?)^```/gms), ([, language, code]) => ({
    language,
    code,
    file: /^\/\/ (\S+\.mjs)\n/.exec(code)?.[1],
  }));
}

export const firstProgramOf = (page) => blocksOf(page).find(({ language }) => language === 'js').code;

/** A pattern for a text of the manual, in which `…` stands for any text. */
export const patternOf = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&').replaceAll('…', '[^]*?');

/** Makes a folder in which dbus-rx is installed, as a link to this checkout. */
export function projectFolder() {
  const folder = tempFolder();
  const { bin } = JSON.parse(textOf('package.json'));
  mkdirSync(join(folder, 'node_modules/.bin'), { recursive: true });
  writeFileSync(join(folder, 'package.json'), '{}');
  symlinkSync(ROOT, join(folder, 'node_modules/dbus-rx'));
  symlinkSync(join(ROOT, 'node_modules/rxjs'), join(folder, 'node_modules/rxjs'));
  const command = `#!/bin/sh\nexec node '${join(ROOT, bin['dbus-rx'])}' "$@"\n`;
  writeFileSync(join(folder, 'node_modules/.bin/dbus-rx'), command, { mode: 0o755 });
  return folder;
}

/** Starts the first program of a page, which lasts until the end of the test. */
export const startFirstProgram = (page) =>
  launch(process.execPath, ['--input-type=module', '--eval', firstProgramOf(page)], { cwd: ROOT, env: QUICK_START });

/**
 * Returns the shell session that a page shows, with `$ ` before each command. That is its `console` blocks, and a run of
 * each program that a `text` block with its output follows. The programs are saved in `folder`.
 */
function sessionOf(page, folder) {
  const blocks = blocksOf(page);
  return blocks
    .map(({ language, code, file }, index) => {
      if (language === 'console') return code;
      const output = language === 'js' && blocks[index + 1]?.language === 'text' ? blocks[index + 1].code : undefined;
      if (file === undefined && output === undefined) return '';
      const name = file ?? `sample-${index}.mjs`;
      writeFileSync(join(folder, name), code);
      return output === undefined ? '' : `$ node ${name}\n${output}`;
    })
    .join('');
}

/** Types a page's session into the practice bus's shell, and expects the output that the page shows. */
export async function followPage(page, folder) {
  const session = sessionOf(page, folder);
  const commands = Array.from(session.matchAll(/^\$ (.*)$/gm), ([, command]) => command);
  expect(commands, `the commands of ${page}`).to.not.be.empty;
  const env = { ...QUICK_START, SHELL: 'sh', NO_COLOR: '1', npm_config_update_notifier: 'false' };
  const { child, exited, errors } = launch(process.execPath, ['node_modules/dbus-rx/examples/practice-bus.js'], {
    cwd: folder,
    env,
    detached: true,
  });
  let printed = '';
  child.stdout.on('data', (chunk) => (printed += chunk));
  child.stdin.end(`set -e\n${commands.map((command) => `cat <<'END'\n$ ${command}\nEND\n${command}\n`).join('')}`);
  const [status] = await exited;
  expect([status, errors().split('\n').slice(1).join('\n')], printed).to.eql([0, '']);
  if (!new RegExp(`^${patternOf(session)}$`).test(printed)) expect(printed).to.equal(session);
}
