// `npm run docs` builds the API reference from the doc comments. Open reference/index.html to read it.
import { ENTRIES, sourceOf } from './.ci/entries.js';

const RXJS = 'https://rxjs.dev/api/index';

/** @type {import('typedoc').TypeDocOptions} */
export default {
  entryPoints: Object.keys(ENTRIES).map(sourceOf),
  plugin: ['module-names', 'definition-tables', 'written-types', 'unexported-types', 'required-comments'].map(
    (name) => `./.ci/reference/${name}.js`,
  ),
  out: 'reference',
  readme: 'none',
  includeVersion: true,
  useFirstParagraphOfCommentAsSummary: true,
  sortEntryPoints: false,
  groupOrder: ['Functions', 'Classes', 'Interfaces', 'Type Aliases', 'Variables', '*', 'Namespaces'],
  // Links to the source would need a public repository.
  disableSources: true,
  // Leaves out the members that are inherited from `Observable`, `Error` and `EventEmitter`.
  excludeExternals: true,
  externalSymbolLinkMappings: {
    rxjs: { Observable: `${RXJS}/class/Observable`, Subject: `${RXJS}/class/Subject`, '*': 'https://rxjs.dev/api' },
  },
  // `npm run typecheck` reports type errors.
  skipErrorChecking: true,
  validation: { invalidLink: true, notExported: true },
  treatWarningsAsErrors: true,
};
