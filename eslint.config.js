import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** The layers of lib/, lowest first. A part imports only from itself and from earlier rows. */
const LAYERS = [
  ['errors.ts'],
  ['base/'],
  ['wire/'],
  ['match/'],
  ['schema/'],
  ['transport/'],
  ['streams/'],
  ['link/'],
  ['calls/'],
  ['routing/'],
  ['connection/'],
  ['proxy/', 'service/'],
  ['bus.ts', 'run-service.ts', 'running-service.ts', 'index.ts'],
  ['testing/', 'cli/', 'dbus-next/', 'clients/'],
];

/** For D-Bus these use only the public API, as a user's code would. They may also use `base/`. */
const ON_PUBLIC_API = ['dbus-next/', 'clients/'];

const WITHOUT_IO = ['wire/', 'match/', 'schema/'];

const TIMER_GLOBALS = ['setTimeout', 'clearTimeout', 'setInterval', 'setImmediate', 'queueMicrotask', 'performance'];
const USE_TIMERS = 'Schedule through lib/base/timers.ts.';

function layerRule(part, row) {
  const isFolder = part.endsWith('/');
  const siblings = isFolder ? LAYERS[row].filter((other) => other !== part) : [];
  const barred = [...siblings, ...LAYERS.slice(row + 1).flat()].map((other) => other.replace('.ts', '\\.js$'));
  const patterns = [
    {
      regex: `^${isFolder ? '(\\.\\./)+' : '\\./'}(${barred.join('|')})`,
      message: `lib/${part} may import only from the layers below it.`,
    },
  ];
  if (ON_PUBLIC_API.includes(part)) {
    const inner = LAYERS.flat().filter((other) => ![part, 'index.ts', 'base/'].includes(other));
    const regex = `^(\\.\\./)+(?!wire/index\\.js$)(${inner.join('|').replaceAll('.ts', '')})`;
    patterns.splice(0, 1, { regex, message: `lib/${part} uses only the public API and lib/base/.` });
  }
  patterns.push({ regex: '^rxjs', allowTypeImports: true, message: 'Use lib/base/rx.ts.' });
  if (WITHOUT_IO.includes(part)) {
    patterns.push({ regex: '^node:(?!buffer$|util$|util/types$)', message: `lib/${part} does no I/O.` });
    patterns.push({ regex: '/rx\\.js$', message: `lib/${part} does not use RxJS.` });
  }
  return { files: [`lib/${part}${isFolder ? '**' : ''}`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

export default defineConfig(
  { ignores: ['dist/', '**/build/', 'reference/'] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { eqeqeq: 'error', 'no-eval': 'error', 'no-new-func': 'error' },
  },
  { files: ['**/*.ts'], extends: [ts.configs.recommended] },
  { files: ['spec/**', '.ci/**/*.ts'], rules: { '@typescript-eslint/no-unused-expressions': 'off' } },
  {
    files: ['lib/**/*.ts'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/no-invalid-void-type': ['error', { allowAsThisParameter: true }],
      // An abort reason or a user's exception is passed on as it is.
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  {
    files: ['lib/**/*.ts'],
    ignores: ['lib/base/timers.ts'],
    rules: {
      'no-restricted-globals': ['error', ...TIMER_GLOBALS.map((name) => ({ name, message: USE_TIMERS }))],
      'no-restricted-properties': [
        'error',
        { object: 'process', property: 'nextTick', message: USE_TIMERS },
        { property: 'throwIfAborted', message: 'Use checkAbortSignal.' },
      ],
      'no-restricted-syntax': [
        'error',
        { selector: 'ImportDeclaration[source.value=/^node:(timers|perf_hooks)/]', message: USE_TIMERS },
        {
          selector: 'BinaryExpression[operator=instanceof][right.name=/^(Map|Set|Promise|Object|.*Array)$/]',
          message: 'A value may be from another realm. Use node:util/types.',
        },
      ],
    },
  },
  LAYERS.flatMap((parts, row) => parts.map((part) => layerRule(part, row))),
  { files: ['lib/base/rx.ts'], rules: { 'no-restricted-imports': 'off' } },
);
