#!/usr/bin/env node
import { DBusError, MarshalError, messageOf } from '../errors.js';
import { UsageError } from './command.js';
import { complain } from './output/output.js';
import { run } from './run.js';

// A reader that has seen enough, as `head` has, is no fault. Ctrl-C needs no handler: by default it ends us quietly.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') complain(error.message);
  process.exit(error.code === 'EPIPE' ? 0 : 1);
});

run(process.argv.slice(2)).catch((error: unknown) => {
  complain(error instanceof DBusError ? `${error.errorName}: ${error.message}` : messageOf(error));
  process.exitCode = error instanceof UsageError || error instanceof MarshalError ? 2 : 1;
});
