import type { ExportedInterface } from '../objects/exported-interface.js';

/** A map whose key is one exported interface at one path. A pattern serves its interface at many paths. */
export class ByObject<T> {
  readonly #byInterface = new Map<ExportedInterface, Map<string, T>>();

  hasInterface(exported: ExportedInterface): boolean {
    return this.#byInterface.has(exported);
  }

  get(exported: ExportedInterface, path: string): T | undefined {
    return this.#byInterface.get(exported)?.get(path);
  }

  set(exported: ExportedInterface, path: string, value: T): void {
    this.#byInterface.set(exported, (this.#byInterface.get(exported) ?? new Map<string, T>()).set(path, value));
  }

  /** Empties the map, and returns its values. */
  takeAll(): T[] {
    const values = [...this.#byInterface.values()].flatMap((byPath) => [...byPath.values()]);
    this.#byInterface.clear();
    return values;
  }
}
