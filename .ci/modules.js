// Installs a folder's npm packages, unless they are as new as its lock file. Usage: modules.js [FOLDER]
import { execSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { join } from 'node:path';

const cwd = join(import.meta.dirname, '..', process.argv[2] ?? '.');
const modified = (file) => statSync(join(cwd, file), { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (modified('package-lock.json') > modified('node_modules/.package-lock.json')) {
  execSync('npm ci --include=dev --ignore-scripts --no-audit --no-fund', { cwd, stdio: 'inherit' });
}
