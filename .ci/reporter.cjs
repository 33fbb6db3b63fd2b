const { appendFileSync } = require('node:fs');
const { reporters } = require('mocha');

/** Mocha's usual report. It also appends the numbers of passes and failures to the file in $MOCHA_COUNTS. */
module.exports = class CountingReporter extends reporters.Spec {
  constructor(runner, options) {
    super(runner, options);
    const file = process.env.MOCHA_COUNTS;
    if (file) runner.once('end', () => appendFileSync(file, `${runner.stats.passes} ${runner.stats.failures}\n`));
  }
};
