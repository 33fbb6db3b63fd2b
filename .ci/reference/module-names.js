// A TypeDoc plugin that names each entry point as it is imported: `dbus-rx/systemd`, and not `clients/systemd`.
import { Converter, ReflectionKind } from 'typedoc';
import { ENTRIES, sourceOf } from '../entries.js';

export function load(app) {
  app.converter.on(Converter.EVENT_CREATE_DECLARATION, (context, reflection) => {
    if (!reflection.kindOf(ReflectionKind.Module)) return;
    const { fileName } = context.getSymbolFromReflection(reflection).valueDeclaration;
    reflection.name = Object.keys(ENTRIES).find((name) => sourceOf(name) === fileName);
  });
}
