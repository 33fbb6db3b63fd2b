// A TypeDoc plugin that makes a page for each type that a public signature mentions but no entry point exports, such as
// `PropertySpec`, so that the signature can link to it. The pages are listed apart from the exports.
import { Comment, Converter, DeclarationReflection, makeRecursiveVisitor, ReflectionKind } from 'typedoc';
import { manifest } from '../entries.js';

/** The name of the namespace that holds these pages, in each entry point that needs one. */
export const UNEXPORTED = '(not exported)';

const EXPLANATION =
  'Types that the signatures of this entry point mention. They cannot be imported, and may be renamed.';

/** Calls `found` with each type name that a reflection or anything inside it mentions. */
function visitReferences(reflection, found) {
  // TypeDoc has yet to remove these from the reference.
  if (reflection.flags.isPrivate || reflection.comment?.hasModifier('@internal')) return;
  const visitor = makeRecursiveVisitor({
    reference: found,
    reflection: ({ declaration }) => visitReferences(declaration, found),
  });
  for (const type of [reflection.type, reflection.default, ...(reflection.extendedTypes ?? [])]) type?.visit(visitor);
  reflection.traverse((child) => visitReferences(child, found));
}

function createNamespace(context, module) {
  const namespace = new DeclarationReflection(UNEXPORTED, ReflectionKind.Namespace, module);
  namespace.comment = new Comment([{ kind: 'text', text: EXPLANATION }]);
  context.withScope(module).postReflectionCreation(namespace);
  return namespace;
}

/** Adds the pages that one entry point lacks, and then the pages that those mention, until none is missing. */
function addMissingPages(context, module, symbols) {
  const missing = new Set();
  visitReferences(module, (reference) => {
    const isOurs = reference.package === manifest.name && !reference.refersToTypeParameter;
    if (isOurs && !reference.reflection && symbols.has(reference)) missing.add(symbols.get(reference));
    symbols.delete(reference);
  });
  if (missing.size === 0) return;
  const namespace = module.getChildByName([UNEXPORTED]) ?? createNamespace(context, module);
  for (const symbol of missing) context.converter.convertSymbol(context.withScope(module).withScope(namespace), symbol);
  addMissingPages(context, module, symbols);
}

export function load(app) {
  /** The compiler's symbol for each reference, which TypeDoc does not keep. */
  const symbols = new Map();

  app.converter.on(Converter.EVENT_BEGIN, (context) => {
    // TypeDoc has no event for a new reference. Its source names this method as the one for a plugin to wrap.
    const prototype = Object.getPrototypeOf(context);
    const { createSymbolReference } = prototype;
    prototype.createSymbolReference = function (symbol, ...rest) {
      const reference = createSymbolReference.call(this, symbol, ...rest);
      symbols.set(reference, symbol);
      return reference;
    };
  });

  const addPages = (context) => {
    context.setActiveProgram(context.programs[0]);
    for (const module of context.project.children) addMissingPages(context, module, symbols);
    context.setActiveProgram(undefined);
  };
  // The priority puts this ahead of TypeDoc's own listeners, so that they process the new pages too.
  app.converter.on(Converter.EVENT_RESOLVE_BEGIN, addPages, 10_000);
}
