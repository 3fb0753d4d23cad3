import { channel } from 'node:diagnostics_channel';

/** Carries each new app's list of extensions. Not public: it joins two of our bundles. */
export const extensionChannel = channel('nestjs-startup:extensions');
