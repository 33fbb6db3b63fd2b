// What it costs to start: whole programs that load a library, connect, and make one call or one subscription.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ENTRIES } from '../.ci/entries.js';
import { BENCH, destination, devicePath, path, ruleFor } from './names.js';
import { BASELINE, here, measure, PEERS, printRow } from './rig.js';

const CALL = JSON.stringify({ destination, path, interface: BENCH, member: 'Add', signature: 'ii', body: [1, 2] });

/** The work of each program. `dbus` is the library, and `check` fails unless it is given the right sum. */
const WORK = {
  'dbus-rx': `check((await (await dbus.connect(address)).call(${CALL})).body[0]);`,
  subscription: `await (await dbus.connect(address)).signals("${ruleFor(devicePath(0))}").open();`,
  'dbus-native': `const bus = dbus.sessionBus({ busAddress: address });
    check(await new Promise((resolve) => bus.invoke(${CALL}, (error, sum) => resolve(error ?? sum))));`,
  'dbus-next': `check((await dbus.sessionBus({ busAddress: address }).call(new dbus.Message(${CALL}))).body[0]);`,
};

/** How a program loads its library, by the extension of its file. Every library is loaded in the same way. */
const LOAD = {
  mjs: (variable, name) => `import ${name.includes('dbus-native') ? '' : '* as '}${variable} from '${name}';`,
  cjs: (variable, name) => `const ${variable} = require('${name}');`,
};

const programOf = (imports, work) => `${imports.join('\n')}
const address = process.argv[2];
function check(sum) {
  if (sum !== 3) throw new Error(\`expected 3, got \${sum}\`);
}
(async () => {
  ${work}
  const { user, system } = process.cpuUsage();
  console.log(JSON.stringify({ cpu: (user + system) / 1000 }));
  process.exit();
})();
`;

/** For each row: the folder from which its packages resolve, those packages, and its work. */
function programs() {
  const clients = Object.keys(ENTRIES).filter((name) => ENTRIES[name].startsWith('clients/'));
  const ours = (folder, prefix) => [
    [`${prefix}, one call`, folder, ['dbus-rx'], WORK['dbus-rx']],
    [`${prefix}, one subscription`, folder, ['dbus-rx'], WORK.subscription],
  ];
  return [
    ['an empty process', here('.'), [], ''],
    ...Object.entries(PEERS).map(([peer, [client, name]]) => [peer, here('peers'), [name], WORK[client]]),
    ...ours(here('.'), 'dbus-rx'),
    ...(BASELINE ? ours(join(BASELINE, 'bench'), 'the baseline') : []),
    ...clients.map((client) => [`with ${client}`, here('.'), ['dbus-rx', client], WORK['dbus-rx']]),
  ];
}

export async function measureStartUp(address, rounds) {
  for (const [extension, load] of Object.entries(LOAD)) {
    const commands = programs().map(([title, folder, packages, work], index) => {
      const file = join(folder, `build/start-${index}.${extension}`);
      const imports = packages.map((name, position) => load(position === 0 ? 'dbus' : 'client', name));
      mkdirSync(join(folder, 'build'), { recursive: true });
      writeFileSync(file, programOf(imports, work));
      return [title, [process.execPath, [file, address]]];
    });
    const results = await measure(commands, rounds);
    const added = (title) => results.get(title).cpu - results.get('an empty process').cpu;
    const best = Math.min(...Object.keys(PEERS).map(added));
    console.log(`\nstarting up by ${extension === 'mjs' ? 'import' : 'require'}, median of ${rounds} runs`);
    printRow('', ['CPU ms', 'added', 'of best']);
    for (const [title, { cpu }] of results) {
      printRow(title, [cpu.toFixed(1), added(title).toFixed(1), `${(added(title) / best).toFixed(2)}×`]);
    }
  }
}
