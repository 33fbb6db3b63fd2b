import { createHash } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** An animation would fill the folder. This leaves the desktop time to read a file that has been replaced. */
const MAX_FILES = 16;

/** Every folder that exists now. One listener removes them all if the process exits first. */
const folders = new Set<string>();

function removeFolder(folder: string): void {
  rmSync(folder, { recursive: true, force: true });
  if (folders.delete(folder) && folders.size === 0) process.off('exit', removeAll);
}

function removeAll(): void {
  for (const folder of folders) removeFolder(folder);
}

function createFolder(): string {
  const { XDG_RUNTIME_DIR: runtime, FLATPAK_ID: app } = process.env;
  // Of a Flatpak app's runtime folder, the desktop can see only `app/ID`.
  const parent = runtime && (app ? join(runtime, 'app', app) : runtime);
  const folder = mkdtempSync(join(parent && existsSync(parent) ? parent : tmpdir(), 'dbus-rx-'));
  if (folders.size === 0) process.on('exit', removeAll);
  folders.add(folder);
  return folder;
}

/** PNG files in a folder that only this user can read, for a protocol that takes a path and no PNG bytes. */
export class PrivateFiles {
  /** The files, with the most recently used last. */
  readonly #paths = new Set<string>();
  #folder: string | undefined;

  /** Returns the path of a file with these bytes. Desktops cache a picture by its path, so other bytes get another. */
  pathOf(png: Buffer): string {
    const path = join((this.#folder ??= createFolder()), `${createHash('sha256').update(png).digest('hex')}.png`);
    if (!this.#paths.delete(path)) writeFileSync(path, png, { mode: 0o600 });
    this.#paths.add(path);
    for (const old of [...this.#paths].slice(0, -MAX_FILES)) if (this.#paths.delete(old)) rmSync(old, { force: true });
    return path;
  }

  removeAll(): void {
    if (this.#folder !== undefined) removeFolder(this.#folder);
    this.#folder = undefined;
    this.#paths.clear();
  }
}
