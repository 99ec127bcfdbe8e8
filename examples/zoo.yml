# Settings for RL Baselines3 Zoo:
#   python -m rl_zoo3.train --algo ppo --env rmgym/SingleLeg-v0 --gym-packages rmgym -conf zoo.yml \
#     --env-kwargs "reward:'regret'"
rmgym/SingleLeg-v0:
  policy: MlpPolicy
  n_envs: 32
  n_timesteps: 100000
  n_steps: 32
  batch_size: 256
  n_epochs: 4
  gamma: 1.0
  gae_lambda: 0.8
  learning_rate: lin_0.002
  normalize: "{'norm_obs': False, 'norm_reward': True}"
