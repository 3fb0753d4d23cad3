const MINUTE = 60_000;

/** Counts something that may happen very often, and lets it be reported once a minute. */
export class OnceAMinute {
  private reportedAt = -Infinity;
  private unreported = 0;

  /**
   * Counts one more. If a report is due, returns how many there have been since the last report.
   * With `isUrgent`, one is always due.
   */
  count(isUrgent = false): number | undefined {
    const count = ++this.unreported;
    // Every fake clock of a test replaces `Date`. A clock that is set back costs one more report.
    if (!isUrgent && Math.abs(Date.now() - this.reportedAt) < MINUTE) return undefined;
    this.reportedAt = Date.now();
    this.unreported = 0;
    return count;
  }
}
