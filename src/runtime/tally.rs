//! The methods whose uses a job counts, so that tests and benchmarks can tell which one answered.

/// Declares what is counted, and the names of those uses in their order.
macro_rules! uses {
    ($($(#[$doc:meta])* $use:ident = $name:literal,)*) => {
        #[derive(Clone, Copy)]
        pub enum Use { $($(#[$doc])* $use,)* }
        pub const USES: [&str; [$($name),*].len()] = [$($name),*];
    };
}

uses! {
    /// Arms that lanes answered.
    Lanes = "lanes",
    /// Rested arms that were eliminated.
    Rested = "rested",
    /// Arms that were solved as sparse ones with a hub.
    Hub = "hub",
    /// Arms whose prices were split, and the ranges of those that were left to the ladder.
    Split = "split",
    Gap = "gap",
    /// Sweeps that the ladder began, in float64 and in double-double.
    Sweep = "sweep",
    DoubleSweep = "double sweep",
    /// Orderings that have each policy factored by its components, and sweeps that went dense all the same.
    Components = "components",
    FilledIn = "filled in",
    /// Dense tableaux that were made from sparse factors.
    SimpleStart = "simple start",
    /// Policies that were solved afresh, in float64, in double-double and in wider floats.
    Policy = "policy",
    DoublePolicy = "double policy",
    WidePolicy = "wide policy",
    /// Arms with a horizon whose flat advantages were settled piece by piece, or as time-expanded arms.
    Pieces = "pieces",
    Expanded = "expanded",
    /// Arms outside lanes whose derivatives were worked out in float64, or with more digits.
    Gradient = "gradient",
    PreciseGradient = "precise gradient",
}
