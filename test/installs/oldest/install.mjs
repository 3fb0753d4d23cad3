import { installIfStale } from '../../support/install.mjs';

for (const major of [11, 12]) installIfStale(`${import.meta.dirname}/${major}`);
