# Hydra's own page offers shell completion and launchers, which do not apply here.
template: |
  The flags that 'boltzsweep run' takes from Hydra ${hydra.runtime.version} (https://hydra.cc):

    --config-dir, -cd DIR     look for grid/NAME.yaml and cluster/NAME.yaml in DIR too
    --multirun, -m            run one job for each comma-separated value, in turn
    --cfg, -c job|hydra|all   print the config instead of running it
    --resolve                 with --cfg: fill in the interpolations
    --package, -p KEY         with --cfg: print this section only
    --info, -i [TOPIC]        how the config was composed: all, config, defaults, defaults-tree,
                              plugins or searchpath
    --config-path, -cp DIR    replace the packaged config folder, by an absolute path
    --config-name, -cn NAME   replace config.yaml, the file that the rest is merged into
