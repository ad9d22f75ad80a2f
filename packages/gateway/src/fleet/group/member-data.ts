// What travels as JSON in the group's JoinGroup and SyncGroup requests. Gateways of different releases share a group
// during an upgrade, so these keys never change, and a new one is optional.

/** How a gateway is reached by the others. */
export interface HostInfo {
  readonly name: string;
  readonly url: string;
  /** The bearer token that the gateway demands of its peers. It is new with each process. See `OwnContact`. */
  readonly secret: string;
  /** Of its TLS certificate, which need not name the address that it is reached at. */
  readonly fingerprint?: string | undefined;
  /** Of the certificate before that, which it shows until it hears that the group knows the new one. */
  readonly previousFingerprint?: string | undefined;
}

export interface Peer extends HostInfo {
  /** Its partitions of the repartition topic. */
  readonly partitions: number[];
}

/** What a gateway tells the group's leader. */
export interface SubscriptionData {
  readonly contact: HostInfo;
  /** The partitions of the repartition topic that it owns. */
  readonly holds: readonly number[];
  /** Those of which it has a cache on disk. */
  readonly cached: readonly number[];
  /** The partitions of the input topic that it owns. */
  readonly inputs: readonly number[];
  /** How many partitions it has seen the input topic to have. */
  readonly inputPartitions: number;
  /** It can keep no caches, so it is to get no partition of the repartition topic. Older releases ignore this. */
  readonly diskless?: true | undefined;
}

/** What the leader tells every gateway, beside its partitions. */
export interface AssignmentData {
  readonly peers: readonly Peer[];
  /** How many partitions of the input topic were assigned. */
  readonly inputPartitions: number;
}
