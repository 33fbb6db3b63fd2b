#!/usr/bin/env node
import { errorLine } from './output/output.js';
import { run } from './run.js';

// EPIPE means that a reader such as `head` has seen enough, which is no failure.
// Ctrl-C needs no handler: by default it ends the process quietly.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') process.stderr.write(errorLine(error.message));
  process.exit(error.code === 'EPIPE' ? 0 : 1);
});

void run(process.argv.slice(2), process.stdout, process.stderr).then((status) => {
  process.exitCode = status;
});
