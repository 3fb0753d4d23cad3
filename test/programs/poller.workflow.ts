import { proxyActivities } from '@temporalio/workflow';

export function mail() {
  return proxyActivities({ startToCloseTimeout: '1m' }).send();
}
