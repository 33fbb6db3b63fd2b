// A TypeDoc plugin that shows return types and properties as they are written, such as `ProxyOf<typeof Unit>`. TypeDoc
// would show what the compiler resolves that to, which spells out every member of `Unit`.
import { Converter, ReflectionKind } from 'typedoc';
import ts from 'typescript';

function useAnnotation(context, reflection, declaration) {
  // A member of a generic type may be shown where it is inherited, with other type arguments than it is written with.
  if (!declaration?.type || ts.findAncestor(declaration.parent, (node) => node.typeParameters !== undefined)) return;
  reflection.type = context.converter.convertType(context.withScope(reflection), declaration.type);
}

export function load(app) {
  app.converter.on(Converter.EVENT_CREATE_SIGNATURE, useAnnotation);
  app.converter.on(Converter.EVENT_CREATE_DECLARATION, (context, reflection) => {
    // For an optional property, TypeDoc's own type is better, since it leaves out `| undefined`.
    if (!reflection.kindOf(ReflectionKind.Property) || reflection.flags.isOptional) return;
    useAnnotation(context, reflection, context.getSymbolFromReflection(reflection)?.valueDeclaration);
  });
}
