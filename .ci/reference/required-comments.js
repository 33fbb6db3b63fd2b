// A TypeDoc plugin that fails the build for each entry point, export or member of an exported type that has no comment.
// TypeDoc's own `notDocumented` check also wants a comment on every key of every inline type, such as a return type.
import { Application, ReflectionKind } from 'typedoc';
import { manifest } from '../entries.js';
import { UNEXPORTED } from './unexported-types.js';

/** For a function or a method, a comment on one overload is enough. */
const hasComment = (reflection) =>
  [reflection, ...reflection.getAllSignatures(), ...(reflection.type?.declaration?.signatures ?? [])].some((each) =>
    each.hasComment(),
  );

function* undocumented(parent) {
  for (const child of parent.children ?? []) {
    // A reference is a second export of a declaration, which is checked at its first export.
    if (child.kindOf(ReflectionKind.Reference) || child.name === UNEXPORTED) continue;
    if (!hasComment(child)) yield child;
    yield* undocumented(child);
  }
}

export function load(app) {
  app.on(Application.EVENT_VALIDATE_PROJECT, (project) => {
    for (const reflection of undocumented(project)) {
      const symbol = project.getSymbolIdFromReflection(reflection);
      // A class that declares no constructor has a default one, or `Error`'s, and nowhere to put its comment.
      if (symbol?.packageName !== manifest.name) continue;
      app.logger.validationWarning(`${symbol.packagePath}: ${reflection.getFullName()} has no comment`);
    }
  });
}
